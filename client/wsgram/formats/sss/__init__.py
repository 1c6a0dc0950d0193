"""The Scalable Systems Software job object."""

from wsgram.formats.sss.status import write_status

__all__ = ["write_status"]
