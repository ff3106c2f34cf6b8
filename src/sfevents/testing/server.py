"""An HTTPS server on loopback, with a certificate of its own."""

import functools
import socket
import socketserver
import ssl
import threading
import zlib
from collections.abc import Callable
from contextlib import suppress
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import msgspec
import trustme

from sfevents.testing.wire import Reply, Request

_LONGEST_URL = 16_384


@functools.cache
def authority() -> trustme.CA:
    return trustme.CA()


def gzip(data: bytes) -> bytes:
    return zlib.compress(data, 1, wbits=16 + zlib.MAX_WBITS)


class Server(socketserver.ThreadingTCPServer):
    daemon_threads = True
    request_queue_size = 128

    def __init__(self, answer: Callable[[Request], Reply]) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.answer = answer
        self.url = f"https://127.0.0.1:{self.server_address[1]}"
        self._tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        authority().issue_cert("127.0.0.1", "localhost").configure_cert(self._tls)
        authority().configure_trust(self._tls)
        self._tls.verify_mode = ssl.CERT_OPTIONAL
        self._connections: set[ssl.SSLSocket] = set()
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def finish_request(self, request: Any, client_address: Any) -> None:
        # Clients hang up, or distrust the certificate, and tests do both on purpose.
        with suppress(OSError), self._tls.wrap_socket(request, server_side=True) as connection:
            self._connections.add(connection)
            try:
                super().finish_request(connection, client_address)
            finally:
                self._connections.discard(connection)

    def stop(self) -> None:
        self.shutdown()
        self.server_close()
        for connection in list(self._connections):
            with suppress(OSError):
                socket.socket.shutdown(connection, socket.SHUT_RDWR)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: Server

    def do_GET(self) -> None:
        url = urlsplit(self.path)
        headers = {name.lower(): value for name, value in self.headers.items()}
        body = self.rfile.read(int(headers.get("content-length", 0)))
        request = Request(self.command, url.path, dict(parse_qsl(url.query)), headers, body)
        request.host, request.has_certificate = self.server.url, bool(self.connection.getpeercert())
        too_long = len(self.server.url + self.path) > _LONGEST_URL
        self._send(Reply(414, b"") if too_long else self.server.answer(request), headers)

    do_POST = do_GET

    def _send(self, reply: Reply, asked: dict[str, str]) -> None:
        if reply.damage in ("dropped", "silent"):
            if reply.damage == "silent":
                self.rfile.read()  # until the client gives up
            self.close_connection = True
            return
        body, headers = reply.body, {"Content-Type": reply.content_type, **reply.headers}
        if "x-prettyprint" in asked:
            with suppress(ValueError):
                body = msgspec.json.format(body)
        if "gzip" in asked.get("accept-encoding", ""):
            body, headers["Content-Encoding"] = gzip(body), "gzip"
        if reply.damage == "cut_gzip":
            body = body[: len(body) // 2]
        if reply.content_type == "text/csv":
            headers["Transfer-Encoding"] = "chunked"
            body = b"%x\r\n%b\r\n0\r\n\r\n" % (len(body), body) if body else b"0\r\n\r\n"
        else:
            headers["Content-Length"] = str(len(body))
        if reply.damage == "cut_body":
            body, self.close_connection = body[: len(body) // 2], True
        self.send_response_only(reply.status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """The org keeps its own list of requests."""
