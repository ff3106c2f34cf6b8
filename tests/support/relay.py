"""A TCP hop on loopback: a proxy, or a relay in front of a server, that a test can switch off."""

import select
import socket
import socketserver
import threading
from contextlib import suppress


class Relay(socketserver.ThreadingTCPServer):
    """Without a port to pass on to, it is an HTTP proxy that only tunnels, and only to loopback."""

    daemon_threads = True
    block_on_close = False

    def __init__(self, port=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.port_behind = port
        self.address = f"127.0.0.1:{self.server_address[1]}"
        self.status = 200
        self.is_down = lambda: False

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *exception):
        self.shutdown()
        self.server_close()


class _Handler(socketserver.BaseRequestHandler):
    def handle(self):
        with suppress(OSError):
            port = self.server.port_behind or self._tunnel()
            if port and not self.server.is_down():
                with socket.create_connection(("127.0.0.1", port)) as behind:
                    self._pass_on({self.request: behind, behind: self.request})

    def _tunnel(self):
        words = self.request.recv(65536).split()
        status = self.server.status if words[:1] in ([b"CONNECT"], [b"POST"]) else 400
        self.request.sendall(b"HTTP/1.1 %d Said\r\nContent-Length: 0\r\n\r\n" % status)
        return status == 200 and int(words[1].rpartition(b":")[2])

    def _pass_on(self, other_end):
        while True:
            for end in select.select(list(other_end), [], [])[0]:
                if not (data := end.recv(65536)) or self.server.is_down():
                    return
                other_end[end].sendall(data)
