"""Where the first release had these names."""

from wsgram.transport.connections import ClientClosedError, Connections, Security

__all__ = ["ClientClosedError", "Connections", "Security"]
