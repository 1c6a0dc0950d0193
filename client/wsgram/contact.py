"""Where the first release had these names."""

from wsgram.transport.contact import AddressError, ClientConfigError

__all__ = ["AddressError", "ClientConfigError"]
