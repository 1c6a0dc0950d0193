"""Why one try at a transfer or a deletion failed, and whether another is worth making."""

import errno
import re

_PASSING = frozenset({errno.EAGAIN, errno.EBUSY, errno.EIO, errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.ESTALE})
_PARTIAL = re.compile(r"/\.wsgram-\w+\.part.*", re.DOTALL)


class StagingError(Exception):
    def __init__(self, cause: str, *, passing: bool = False, wait_seconds: float = 0) -> None:
        super().__init__(cause)
        self.passing = passing
        self.wait_seconds = wait_seconds  # what the server asked for


def file_failure(error: OSError) -> StagingError:
    """An error of the local file system. Temporary names mean nothing to the user, so their folder is named."""
    cause = error.strerror or str(error)
    if path := error.filename2 or error.filename:
        cause = f"{_PARTIAL.sub('/', str(path))}: {cause}"
    return StagingError(cause, passing=error.errno in _PASSING)
