"""What the machine can do at best. Run as a program, it is the bare Twisted server."""

import os
import subprocess
import sys
from pathlib import Path

from tests.benchmarks import reads
from tests.benchmarks.measuring import seconds

SPAWNS = 2000


def spawns_per_second():
    def loop():
        for _ in range(SPAWNS):
            assert os.waitpid(os.posix_spawn("/bin/true", ["true"], {}), 0)[1] == 0

    return round(SPAWNS / seconds(loop))


def bare_replies_per_second(service, request, reply):
    """The same request and reply as the service's, over the same TLS."""
    words = [sys.executable, "-m", __name__, service.state / "credentials", reply]
    with subprocess.Popen(words, stdout=subprocess.PIPE) as server:
        try:
            return reads.rate(service, int(server.stdout.readline()), request)[0]
        finally:
            server.terminate()


def serve(credentials, reply):
    from OpenSSL import SSL
    from twisted.internet import reactor
    from twisted.internet.interfaces import IOpenSSLServerConnectionCreator
    from twisted.web.resource import Resource
    from twisted.web.server import Site
    from zope.interface import implementer

    from wsgram_service.security.personal import PersonalGate

    class Fixed(Resource):
        isLeaf = True

        def render_POST(self, request):
            return reply

    @implementer(IOpenSSLServerConnectionCreator)
    class Tls:
        def serverConnectionForTLS(self, protocol):
            return SSL.Connection(gate.context())

    gate, site = PersonalGate(credentials, []), Site(Fixed())
    site.log = lambda request: None
    print(reactor.listenSSL(0, site, Tls(), interface="127.0.0.1").getHost().port, flush=True)
    reactor.run()


if __name__ == "__main__":
    serve(Path(sys.argv[1]), os.fsencode(sys.argv[2]))
