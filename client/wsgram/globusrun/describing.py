"""`-validate`, and the description that `-f` or `-c` gives."""

import sys

from wsgram import formats
from wsgram.globusrun.options import Given
from wsgram.globusrun.progress import Progress, failing_as
from wsgram.model.description import Description, JobDescription


def validate(given: Given, progress: Progress) -> int:
    from wsgram.cli.verification import verified

    with failing_as("Error validating job description"):
        # As in GT4.0, a file is valid without the credential that -submit can add to it.
        for warning in verified(given.values["-f"], given.get("-Ft"), delegated=True).warnings:
            progress.warn(str(warning))
    return 0


def described(given: Given, progress: Progress) -> Description:
    path = given.get("-f")
    if path is None:
        return JobDescription(given.command[0], given.command[1:])
    if path == "-":
        found = formats.read(sys.stdin.buffer.read(formats.MAX_FILE_BYTES + 1), "stdin")
    else:
        found = formats.read_file(path)
    for warning in found.warnings:
        progress.warn(str(warning))
    return found.description
