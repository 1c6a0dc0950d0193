"""A plain-HTTP relay in front of a service, which a test steers: it can lose a request's answer, or give its own."""

import http.client
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

LOSE = "lose"


class Relay(ThreadingHTTPServer):
    """`plan` says what to do with the next requests: LOSE, a (status, body) to answer, or a function to ask."""

    def __init__(self, url):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.target = urlsplit(url).netloc
        self.own = f"127.0.0.1:{self.server_port}"
        self.url = url.replace(self.target, self.own)
        self.plan = []
        self.requests = []
        self.peers = set()
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_POST(self):
        relay = self.server
        request = self.rfile.read(int(self.headers["Content-Length"]))
        relay.requests.append(request)
        relay.peers.add(self.client_address)
        step = relay.plan.pop(0) if relay.plan else None
        if callable(step):
            step = step()
        status, body = step if isinstance(step, tuple) else self._forward(request)
        if step == LOSE:
            self.close_connection = True
            return
        self.send_response_only(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def _forward(self, request):
        connection = http.client.HTTPConnection(self.server.target, timeout=100)
        try:
            connection.request("POST", self.path, request, {k: self.headers[k] for k in ("Content-Type", "SOAPAction")})
            response = connection.getresponse()
            return response.status, response.read().replace(self.server.target.encode(), self.server.own.encode())
        finally:
            connection.close()
