"""The files in which a job's script (wrapper.sh) says how far it got. Each function blocks, so runs in a thread."""

import contextlib
import os
import re
from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from pathlib import Path

#: In a job's spool folder. A running script outlives upgrades, so a new format needs a new name.
RECORDS = "batch-1"
SCRIPT = "job.sh"
#: In the spool: a script makes a file here, named for its job, when it has written a record. One look at this
#: folder thus serves any number of jobs. It is only a hint: each poll reads the records of running jobs too.
NEWS = ".news"
_SEAL = "sealed"
_TIME = re.compile(r"(\d+)m\s*(\d+(?:[.,]\d+)?)s")


@dataclass(frozen=True, slots=True)
class Process:
    status: int | None  # as from wait(); None if its parent was killed
    host: str
    user_seconds: float
    system_seconds: float
    ended: float


@dataclass(frozen=True, slots=True)
class Records:
    names: frozenset[str] = frozenset()  # some records are empty files
    native_id: str | None = None  # of the run that claimed the job
    sizes_before: tuple[int, ...] = ()  # of stdout and stderr; -1 if it is not a regular file
    sizes_after: tuple[int, ...] = ()
    processes: Mapping[int, Process] = field(default_factory=dict)
    faults: Mapping[int, tuple[str, str]] = field(default_factory=dict)  # by rank: a check that failed, and why
    first_failed: int | None = None
    setup_line: int | None = None  # the last that that process began
    stopped_by: str | None = None  # the signal that the script got
    wall_seconds: float | None = None
    log: str = ""  # the end of what the script and the launcher printed

    @property
    def ready(self) -> int:
        """How many processes have got as far as starting the program."""
        return sum(name.startswith("ready.") for name in self.names)


def read(folder: Path) -> Records:
    """What can be seen now. On a shared file system, files can appear late, empty at first, and in any order."""
    records = folder / RECORDS
    try:
        names = frozenset(os.listdir(records))
    except OSError:
        return Records()

    def lines(name: str) -> list[str]:
        """Only those that are whole."""
        with contextlib.suppress(OSError):
            if name in names:
                return (records / name).read_text("utf-8", "replace").split("\n")[:-1]
        return []

    native_id, *before = lines("started") or [_SEAL]
    after = _numbers(lines("end"))
    processes, faults = {}, {}
    for name in names:
        kind, _, rank = name.partition(".")
        if kind == "rank" and rank.isdecimal() and (process := _process(lines(name), _time(records / name))):
            processes[int(rank)] = process
        elif kind == "fault" and rank.isdecimal() and (fault := lines(name)):
            faults[int(rank)] = (fault[0], fault[-1].rpartition(": ")[2])
    failed = next(iter(_numbers(lines("failed"))), None)
    timed = after and "pid.0" in names
    return Records(
        names,
        None if native_id == _SEAL else native_id,
        _numbers(before),
        after,
        processes,
        faults,
        failed,
        next(iter(_numbers(lines(f"setup.{failed}"))), None),
        "".join(lines("stopped")) or None,
        max(0.0, round(_time(records / "end") - _time(records / "pid.0"), 3)) if timed else None,
        " ".join(lines("log")[-3:])[-500:] if after else "",
    )


def seal(folder: Path) -> bool:
    """Make sure that the program never starts. False if it may have."""
    try:
        with (folder / RECORDS / "started").open("x") as file:
            file.write(f"{_SEAL}\n")
    except FileNotFoundError:
        return True  # without its folder there is no script
    except OSError:
        return False
    return True


def output_is_late(paths: tuple[str, str], sizes: tuple[int, ...], folder: Path) -> bool:
    """Whether less is to be seen here than the job wrote. A file outside the spool may exist only on the node."""
    for path, size in zip(paths, sizes, strict=False):
        try:
            if os.stat(path).st_size < size:
                return True
        except OSError:
            if size > 0 and Path(path).parent == folder:
                return True
    return False


def news_file(folder: Path) -> Path:
    return folder.parent / NEWS / folder.name


def take_news(spool: Path, jobs: Container[str]) -> list[str]:
    """Which of these jobs have news. Other managers and agents share the folder, and theirs are left alone."""
    taken = []
    with contextlib.suppress(OSError):
        if not (spool / NEWS).exists():
            (spool / NEWS).mkdir(mode=0o700)
        for name in os.listdir(spool / NEWS):
            if name in jobs:
                taken.append(name)
                (spool / NEWS / name).unlink()
    return taken


def drop_news(folder: Path) -> None:
    with contextlib.suppress(OSError):
        news_file(folder).unlink()


def close_news(spool: Path) -> None:
    """Remove the folder if it is empty. Whoever still needs it makes it again."""
    with contextlib.suppress(OSError):
        (spool / NEWS).rmdir()


def _numbers(lines: list[str]) -> tuple[int, ...]:
    return tuple(int(line) for line in lines if line.strip(" \t-").isdecimal())


def _time(path: Path) -> float:
    try:
        return path.stat().st_mtime
    except OSError:
        return 0.0


def _process(lines: list[str], ended: float) -> Process | None:
    if len(lines) < 4:
        return None
    # The last line of `times` is for the shell's children.
    times = [int(minutes) * 60 + float(rest.replace(",", ".")) for minutes, rest in _TIME.findall(lines[3])]
    user, system, *_ = *times, 0.0, 0.0
    return Process(int(lines[0]) if lines[0].isdecimal() else None, lines[1], user, system, ended)
