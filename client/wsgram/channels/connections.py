"""Where the first release had these names."""

from wsgram.transport.connections import ClientClosedError

__all__ = ["ClientClosedError"]
