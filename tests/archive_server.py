"""A folder served over HTTP on loopback, with listings and with faults on demand.

    with ArchiveServer(folder) as server:
        server.fail("discsc_bfits_973", Fault(status=503), times=2)
        fetch(ArchiveSettings(url=server.url), ...)

`python -m tests.archive_server FOLDER` serves from a process of its own and prints its address.
"""

import contextlib
import math
import re
import sys
import threading
import time
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit


@dataclass(frozen=True)
class Fault:
    """A wrong answer. With no `status` or `body`, the real ones are sent."""

    status: int | None = None
    body: bytes | None = None
    headers: dict = field(default_factory=dict)
    cut: bool = False
    """Promise the whole body, send half, and hang up."""
    stall: bool = False
    """Say nothing until the server closes. With `cut`, fall silent after half the body."""


HTML_PAGE = Fault(200, b"<!DOCTYPE html><html><body>Down for maintenance</body></html>")
FAULTS = {
    "429": Fault(429, b"", {"Retry-After": "1"}),
    "500": Fault(500, b""),
    "503": Fault(503, b""),
    "stall": Fault(stall=True),
    "stall in body": Fault(cut=True, stall=True),
    "short body": Fault(cut=True),
    "html": HTML_PAGE,
}


@dataclass(frozen=True)
class Request:
    path: str
    query: str
    authorization: str | None
    time: float


class ArchiveServer:
    def __init__(self, folder, *, listings=True, delay=0.0, port=0, tls=None):
        self.folder = Path(folder).resolve()
        self.listings = listings
        self.delay = delay
        """Seconds before each answer."""
        self.requests = []
        self.most_at_once = 0
        self._active = 0
        self._faults = []
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._server = _Server(("127.0.0.1", port), _Handler)
        self._server.archive = self
        self.port = self._server.server_address[1]
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._closing.set()
        self._server.shutdown()
        self._server.server_close()

    def fail(self, pattern, fault, times=math.inf):
        """Answers the first `times` requests for each path that matches with `fault`."""
        self._faults.append((re.compile(pattern), fault, times, {}))

    def heal(self):
        self._faults.clear()

    def paths(self, pattern=""):
        """The paths requested so far that match."""
        return [request.path for request in self.requests if re.search(pattern, request.path)]

    def _begin(self, request):
        with self._lock:
            self.requests.append(request)
            self._active += 1
            self.most_at_once = max(self.most_at_once, self._active)
        time.sleep(self.delay)
        with self._lock:
            self._active -= 1
            for pattern, fault, times, seen in self._faults:
                if pattern.search(request.path) and seen.get(request.path, 0) < times:
                    seen[request.path] = seen.get(request.path, 0) + 1
                    return fault
        return Fault()

    def _content(self, path):
        target = self.folder / path.lstrip("/")
        if ".." in target.parts or not target.exists():
            return 404, b"<html>Not found</html>"
        if target.is_file():
            return 200, target.read_bytes()
        if not self.listings:
            return 403, b"<html>Forbidden</html>"
        names = sorted(child.name + "/" * child.is_dir() for child in target.iterdir())
        links = "\n".join(f'<a href="{name}">{name}</a>' for name in names)
        return 200, f"<html><h1>Index of {path}</h1>\n{links}</html>".encode()


class _Server(ThreadingHTTPServer):
    request_queue_size = 256


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        with contextlib.suppress(ConnectionError):
            super().handle()

    def do_GET(self):
        archive, url = self.server.archive, urlsplit(self.path)
        path = unquote(url.path)
        fault = archive._begin(
            Request(path, url.query, self.headers.get("Authorization"), time.monotonic())
        )
        self.close_connection = fault.cut or fault.stall or archive._closing.is_set()
        if (fault.cut or not fault.stall) and not archive._closing.is_set():
            status, body = archive._content(path)
            body = body if fault.body is None else fault.body
            self.send_response(fault.status or status)
            for name, value in {"Content-Length": len(body), **fault.headers}.items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(body[: len(body) // 2] if fault.cut else body)
        if fault.stall:
            archive._closing.wait()

    def log_message(self, *_):
        pass


if __name__ == "__main__":
    with ArchiveServer(sys.argv[1]) as server, contextlib.suppress(KeyboardInterrupt):
        print(server.url, flush=True)
        threading.Event().wait()
