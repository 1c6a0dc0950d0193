"""Pauses between tries."""


class Backoff:
    """Each pause is `factor` times the one before, from `first` seconds up to `longest`."""

    def __init__(self, first: float, longest: float, factor: float = 2.0) -> None:
        self._first = self._next = first
        self._longest = longest
        self._factor = factor

    def next(self) -> float:
        pause = min(self._next, self._longest)
        self._next = pause * self._factor
        return pause

    def reset(self) -> None:
        self._next = self._first
