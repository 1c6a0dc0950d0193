"""What a submit command printed. A site's wrapper can add banners, and numbers of its own."""

import re
from collections.abc import Sequence

from wsgram_service.managers.base import GarbledError, Row

# Each scheduler's module imports this one, also where an agent of the first release has its own `Row` in memory.
if "exit_code" not in Row.__annotations__:
    from wsgram_service.agent.first_release import accept_exit_code

    accept_exit_code(Row)


class UnclearReplyError(GarbledError):
    """The reply holds more than a job's id."""

    def __init__(self, command: str, printed: str, candidates: Sequence[str]) -> None:
        super().__init__(command, printed)
        self.candidates = candidates


class UnconfirmedId(str):
    """The likeliest id in an unclear reply. The submitter does not believe it, and looks for the job by its tag."""

    __slots__ = ("doubt",)
    doubt: UnclearReplyError


def replied_id(command: str, printed: str, candidates: Sequence[str], plain: str) -> str:
    """The job's id, from those that a reply seems to hold. `plain` matches a whole reply that leaves no doubt."""
    if not candidates:
        raise GarbledError(command, printed)
    if re.fullmatch(plain, printed.strip()):
        return candidates[0]
    guess = UnconfirmedId(candidates[0])
    guess.doubt = UnclearReplyError(command, printed, candidates)
    return guess
