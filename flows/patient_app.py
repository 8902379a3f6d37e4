"""Trying a request again inside the server while SQLite is busy.

Prefect answers 503 when a transaction that began by reading meets a writer, which happens several times
in a backfill. Its client would try again too, but only after seconds.
"""

import asyncio
from collections.abc import Awaitable, Callable, MutableMapping
from typing import Any

Message = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]
App = Callable[[Message, Receive, Send], Awaitable[None]]

WAITS_SECONDS = (0.01, 0.02, 0.05, 0.1, 0.1, 0.2, 0.2, 0.5, 1, 2)
BUSY = 503


class _Busy(Exception):
    pass


class PatientApp:
    """An ASGI application around another."""

    def __init__(self, app: App) -> None:
        self._app = app

    async def __call__(self, scope: Message, receive: Receive, send: Send) -> None:
        received: list[Message] = []

        def replaying() -> Receive:
            again = list(received)

            async def next_message() -> Message:
                if again:
                    return again.pop(0)
                received.append(await receive())
                return received[-1]

            return next_message

        async def unless_busy(message: Message) -> None:
            if message.get("status") == BUSY:
                raise _Busy
            await send(message)

        for seconds in WAITS_SECONDS if scope["type"] == "http" else ():
            try:
                return await self._app(dict(scope), replaying(), unless_busy)
            except _Busy:
                await asyncio.sleep(seconds)
        await self._app(scope, replaying() if received else receive, send)
