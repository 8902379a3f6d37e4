"""Who may use the servers that we start: whoever can read the secret's file, and no foreign web page."""

import os
import re
import secrets
import tempfile
from collections.abc import Collection
from pathlib import Path
from urllib.parse import urlsplit

from filelock import FileLock, Timeout

from flows.commands.terminal import note
from flows.patient_app import App, Message, Receive, Send

SERVER_SECRET = "PREFECT_SERVER_API_AUTH_STRING"
FORBIDDEN = 403
_GROUP_AND_OTHERS = 0o077


def prefect_home() -> Path:
    """Found without Prefect, whose import is slow."""
    return Path(os.environ.get("PREFECT_HOME") or "~/.prefect").expanduser().absolute()


def secret_file() -> Path:
    return prefect_home() / "transcost-secret"


def own_secret() -> str:
    """As `user:password`. It lasts, so that a browser stays signed in when the service restarts."""
    if chosen := os.environ.get(SERVER_SECRET):
        return chosen
    file = secret_file()
    file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with FileLock(file.with_suffix(".lock")):
        if file.exists():
            if os.name == "posix" and file.stat().st_mode & _GROUP_AND_OTHERS:
                note(f"{file} was open to other users, so a new secret replaces it.")
            elif re.fullmatch(rb"[!-~]+", kept := file.read_bytes().strip()):
                return kept.decode()
        secret = f"transcost:{secrets.token_urlsafe(32)}"
        descriptor, draft = tempfile.mkstemp(dir=file.parent)  # its owner's alone from the start
        with os.fdopen(descriptor, "w") as written:
            written.write(f"{secret}\n")
        Path(draft).replace(file)
        return secret


def port_lock(port: int) -> FileLock:
    """Held by our full server for as long as it listens on `port`."""
    return FileLock(prefect_home() / f"transcost-port-{port}.lock")


def secret_for(url: str) -> str | None:
    """Our secret, if `url` is a server that `serve` started. No other server is shown it."""
    address = urlsplit(url)
    if address.hostname not in ("127.0.0.1", "localhost") or not address.port:
        return None
    lock = port_lock(address.port)
    try:
        if Path(lock.lock_file).exists():
            lock.acquire(blocking=False)
            lock.release()
    except Timeout:
        return own_secret()
    return None


class OwnOriginsOnly:
    """An ASGI application around another. CORS alone would only hide the answer, and does not cover websockets."""

    def __init__(self, app: App, origins: Collection[str]) -> None:
        self._app, self._origins = app, {origin.encode() for origin in origins}

    async def __call__(self, scope: Message, receive: Receive, send: Send) -> None:
        if all(value in self._origins for name, value in scope.get("headers", ()) if name == b"origin"):
            await self._app(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await send({"type": "http.response.start", "status": FORBIDDEN, "headers": []})
            await send({"type": "http.response.body", "body": b"This origin is not allowed.\n"})
