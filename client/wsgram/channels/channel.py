"""Where the first release had these names."""

from wsgram.transport.channel import Channel

__all__ = ["Channel"]
