"""A consumer of notifications that a test can make absent, failing or silent."""

import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from lxml import etree

from tests.support.service import eventually
from wsgram import Endpoint
from wsgram.model.subscriptions import Subscribe
from wsgram.wire.names import NAMESPACES, STATE_TOPIC


class Attempt(NamedTuple):
    job: str
    sequence: int
    state: str  # such as "Pending-Hold"
    exit_code: int
    taken: bool
    time: float


class Consumer(ThreadingHTTPServer):
    """Can be passed as a `subscriber`. It answers with `status`, once `answering` is set."""

    request_queue_size = 128

    def __init__(self, listening=True):
        super().__init__(("127.0.0.1", 0), _Handler, bind_and_activate=False)
        self.server_bind()  # the port is kept, and until `listen` it refuses connections
        self.address = f"http://127.0.0.1:{self.server_port}/consumer"
        self.status = 200
        self.answering = threading.Event()
        self.answering.set()
        self.attempts = []
        self._listening = False
        if listening:
            self.listen()

    def __exit__(self, *_):
        self.answering.set()
        if self._listening:
            self.shutdown()
        self.server_close()

    def listen(self):
        self.server_activate()
        self._listening = True
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def handle_error(self, *_):
        """A service that is killed breaks its connections."""

    def request(self, topic=STATE_TOPIC):
        return Subscribe(Endpoint(self.address), topic)

    def taken(self, job):
        return [attempt for attempt in self.attempts if attempt.job == job.id and attempt.taken]

    def news(self, job):
        """The states that it took, without repeats. Raises if a message overtook another, or a repeat differs."""
        seen = {}
        for attempt in self.taken(job):
            assert attempt.sequence in seen or attempt.sequence > max(seen, default=0), self.taken(job)
            assert seen.setdefault(attempt.sequence, attempt.state) == attempt.state
        return list(seen.values())

    def to_the_end(self, job):
        eventually(lambda: {"Done", "Failed"} & set(self.news(job)))
        return self.news(job)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_POST(self):
        root = etree.fromstring(self.rfile.read(int(self.headers["Content-Length"])))
        names = ("job:ResourceID", "wg:sequence", "types:state", "types:holding", "types:exitCode")
        job, sequence, state, holding, code = (root.findtext(f".//{name}", namespaces=NAMESPACES) for name in names)
        status = self.server.status
        taken = status == 200 and self.server.answering.is_set()
        state += "-Hold" * (holding == "true")
        self.server.attempts.append(Attempt(job, int(sequence), state, int(code), taken, time.monotonic()))
        self.server.answering.wait(60)
        self.send_response(status if taken or status != 200 else 503)
        self.send_header("Content-Length", "0")
        self.end_headers()

    def log_message(self, *_):
        """Tests print nothing."""
