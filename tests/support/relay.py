"""Plain-HTTP proxies in front of a service, which a test steers: it can lose a request's answer, or give its own."""

import http.client
import re
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

from wsgram.wire.envelope import write_envelope
from wsgram.wire.faults import write_soap_fault

LOSE = "lose"


def refusal(fault, status=500, **headers):
    return status, write_envelope(None, write_soap_fault(fault)), {k.replace("_", "-"): v for k, v in headers.items()}


class Doorman(ThreadingHTTPServer):
    """`decide(kind, body)` gives None to pass a request on, LOSE to lose its answer, or (status, body, headers).

    `kind` is PUT, GET or the SOAP operation.
    """

    def __init__(self, url, decide):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.target = urlsplit(url).netloc
        self.own = f"127.0.0.1:{self.server_port}"
        self.url = url.replace(self.target, self.own)
        self.decide = decide
        self.peers = set()
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class Relay(Doorman):
    """`plan` says what to do with the next requests: LOSE, a (status, body) to answer, or a function to ask."""

    def __init__(self, url):
        self.plan = []
        self.requests = []
        super().__init__(url, self._next_step)

    def _next_step(self, _kind, body):
        self.requests.append(body)
        step = self.plan.pop(0) if self.plan else None
        if callable(step):
            step = step()
        return (*step, {}) if isinstance(step, tuple) else step


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        kind = re.search(rb"Body><\w+:(\w+)", body)[1].decode() if self.command == "POST" else self.command
        self.server.peers.add(self.client_address)
        step = self.server.decide(kind, body)
        with suppress(OSError):
            status, answer, headers = step if isinstance(step, tuple) else self._forward(body)
            if step != LOSE:
                self.send_response_only(status)
                for name, value in {**headers, "Content-Length": len(answer)}.items():
                    self.send_header(name, str(value))
                self.end_headers()
                self.wfile.write(answer)
                return
        self.close_connection = True

    do_GET = do_PUT = do_POST

    def _forward(self, body):
        connection = http.client.HTTPConnection(self.server.target, timeout=100)
        try:
            headers = {name: self.headers[name] for name in ("Content-Type", "SOAPAction") if name in self.headers}
            connection.request(self.command, self.path, body or None, headers)
            response = connection.getresponse()
            return response.status, response.read().replace(self.server.target.encode(), self.server.own.encode()), {}
        finally:
            connection.close()
