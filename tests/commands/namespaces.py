"""Stand-ins for other machines: Linux namespaces, each joined to this one by a cable of its own and to nothing else."""

import os
import shutil
import socket
import subprocess
import threading
from contextlib import ExitStack, contextmanager, suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer

import pytest

# It hides the folder $0 under an empty one that cannot be written, and then runs the command.
_HIDING = 'mount -t tmpfs -o ro hidden "$0" && exec "$@"'


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True, capture_output=True)


class Network:
    """`hub` is this machine's address in it."""

    def __init__(self, cleanup: ExitStack):
        if os.name != "posix" or os.geteuid() != 0 or not (shutil.which("ip") and shutil.which("unshare")):
            pytest.skip("namespaces need root, ip and unshare")
        self._cleanup, self._machines = cleanup, 0
        # Of the range that is set aside for tests.
        self._prefix = f"198.18.{os.getpid() % 256}"
        self.hub = f"{self._prefix}.1"

    def machine(self, hidden):
        """Its address, and the words that run a command on it, where the folder `hidden` is empty."""
        self._machines += 1
        name, address = f"tc{os.getpid()}-{self._machines}", f"{self._prefix}.{1 + self._machines}"
        try:
            ip("netns", "add", name)
        except subprocess.CalledProcessError as error:  # as in most containers
            pytest.skip(f"no namespace can be made: {error.stderr.decode().strip()}")
        self._cleanup.callback(ip, "netns", "delete", name)
        ip("link", "add", name, "type", "veth", "peer", "name", "cable", "netns", name)
        self._cleanup.callback(ip, "link", "delete", name)
        for inside, device, own, other in (((), name, self.hub, address), (("-n", name), "cable", address, self.hub)):
            ip(*inside, "address", "add", own, "peer", other, "dev", device)
            ip(*inside, "link", "set", device, "up")
        ip("-n", name, "link", "set", "lo", "up")
        return address, ["ip", "netns", "exec", name, "unshare", "--mount", "sh", "-c", _HIDING, str(hidden)]


@contextmanager
def forwarded(host, local_port):
    """A port on `host` that leads to one on 127.0.0.1."""

    def pipe(source, target):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                target.sendall(data)
            target.shutdown(socket.SHUT_WR)

    class Forwarding(BaseRequestHandler):
        def handle(self):
            with socket.create_connection(("127.0.0.1", local_port)) as local:
                threading.Thread(target=pipe, args=(self.request, local), daemon=True).start()
                pipe(local, self.request)

    with ThreadingTCPServer((host, 0), Forwarding) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()
