"""A plain HTTP server on loopback, and the fake Splunk collector built on it."""

import json
import ssl
import threading
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class _Server(ThreadingHTTPServer):
    request_queue_size = 128

    def handle_error(self, request, client_address):
        """Clients hang up, and tests make them on purpose."""


class Receiver:
    """Keeps the JSON lines that it accepts. `script` holds statuses to answer with first."""

    def __init__(self, certificate=None):
        self.requests, self.events, self.script = [], [], []
        self.hold = lambda body: None  # called before each answer, which it can delay
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                receiver.requests.append((self.path, self.headers, body))
                receiver.hold(body)
                if receiver.script:
                    status, answer = receiver.script.pop(0), {}
                else:
                    status, answer = receiver.answer(self.path, self.headers, body)
                data = json.dumps(answer).encode()
                self.send_response(status)
                self.send_header("Content-Length", str(len(data)))
                self.send_header("Set-Cookie", "indexer=one")
                self.end_headers()
                self.wfile.write(data)

            do_GET = do_POST

            def log_message(self, *arguments):
                pass

        self._server = _Server(("127.0.0.1", 0), Handler)
        if certificate:
            tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            certificate.configure_cert(tls)
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"http{'s' if certificate else ''}://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *exception):
        self._server.shutdown()
        self._server.server_close()

    def answer(self, path, headers, body):
        if b"too large" in body:
            return 413, {}
        if b"poison" in body:
            return 422, {"error": "bad event"}
        self.events.extend([json.loads(line) for line in body.split(b"\n")[:-1]])
        return 200, {}


class FakeSplunk(Receiver):
    token = "hec-t0ken-value"
    acknowledges = False
    loses_events = False
    is_disabled = False
    success = {"text": "Success", "code": 0}  # noqa: RUF012

    def __init__(self, certificate=None):
        super().__init__(certificate)
        self.envelopes, self._acks = [], defaultdict(list)

    def answer(self, path, headers, body):
        if headers["Authorization"] != f"Splunk {self.token}":
            return 403, {"text": "Invalid token", "code": 4}
        if self.is_disabled:
            return 400, {"text": "Token disabled", "code": 22}
        if path == "/services/collector/ack" and not self.acknowledges:
            return 400, {"text": "ACK is disabled", "code": 14}
        if self.acknowledges and not headers["X-Splunk-Request-Channel"]:
            return 400, {"text": "Data channel is missing", "code": 10}
        if path == "/services/collector/ack":
            return 200, {"acks": self._acknowledge(headers, json.loads(body)["acks"])}
        if path != "/services/collector/event":
            return 404, {}
        if len(body) >= 1_000_000:
            return 413, {}
        if not body:
            return 400, {"text": "No data", "code": 5}
        envelopes = [json.loads(line) for line in body.split(b"\n")[:-1]]
        for at, envelope in enumerate(envelopes):
            if envelope.get("index") == "forbidden":
                return 400, {"text": "Incorrect index", "code": 7, "invalid-event-number": at}
            if "poison" in str(envelope):  # the harsher reading: nothing before it is indexed
                return 400, {"text": "Invalid data format", "code": 6, "invalid-event-number": at}
        if not self.acknowledges:
            self._index(envelopes)
            return 200, self.success
        waiting = self._acks[headers["X-Splunk-Request-Channel"]]
        waiting.append(envelopes)
        return 200, self.success | {"ackId": len(waiting) - 1}

    def restart(self):
        """What was not yet acknowledged is lost, and numbers start from 0 again."""
        self._acks.clear()

    def _acknowledge(self, headers, ids):
        indexed = not self.loses_events and headers["Cookie"] == "indexer=one"
        waiting = self._acks[headers["X-Splunk-Request-Channel"]]
        answers = {str(number): indexed and number < len(waiting) for number in ids}
        for number in ids:
            self._index(waiting[number] if answers[str(number)] else [])
        return answers

    def _index(self, envelopes):
        self.envelopes.extend(envelopes)
        self.events.extend([envelope["event"] for envelope in envelopes])
