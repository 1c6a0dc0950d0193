"""The service's end of TLS, as bytes in and bytes out.

Twisted's own wrapper stops writing once the caller has stopped, so a half-closed connection would get no reply.
"""

from contextlib import suppress

from OpenSSL import SSL

_RECORD_BYTES = 2**14
_READ_BYTES = 2**16


class TlsSession:
    """`decrypt` and `encrypt` raise SSL.Error. `outgoing` then has the alert that tells the caller why."""

    def __init__(self, context: SSL.Context) -> None:
        self.connection = SSL.Connection(context)
        self.connection.set_accept_state()
        self.ended = False  # the caller has said that it sends no more

    def decrypt(self, data: bytes) -> bytes:
        self.connection.bio_write(data)
        pieces: list[bytes] = []
        try:
            while True:
                pieces.append(self.connection.recv(_RECORD_BYTES))
        except SSL.WantReadError:
            pass
        except SSL.ZeroReturnError:
            self.ended = True
        return b"".join(pieces)

    def encrypt(self, data: bytes) -> bytes:
        self.connection.sendall(data)
        return self.outgoing()

    def farewell(self) -> bytes:
        with suppress(SSL.Error):  # the handshake has not finished
            self.connection.shutdown()
        return self.outgoing()

    def outgoing(self) -> bytes:
        pieces: list[bytes] = []
        with suppress(SSL.WantReadError):
            while not pieces or len(pieces[-1]) == _READ_BYTES:
                pieces.append(self.connection.bio_read(_READ_BYTES))
        return b"".join(pieces)
