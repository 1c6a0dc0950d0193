"""What the clean-up of a failed job must leave: files that it never staged in, and results that it never staged out."""

import contextlib
import json
import os
from collections.abc import Collection, Iterator

from wsgram.model.staging import Transfer
from wsgram.model.states import State
from wsgram_service.staging import urls
from wsgram_service.staging.urls import Location
from wsgram_service.tasks.messages import Step, Task


class Outcomes:
    """Which transfers of a job's steps are in place. The journal forgets a step, so this is in the spool."""

    def __init__(self) -> None:
        self._unwritten: dict[str, list[int]] = {}  # a full disk is a likely cause of the very failure

    def record(self, folder: str, step: Step, done: list[int]) -> None:
        path = f"{folder}/{step}-done"
        try:
            os.makedirs(folder, 0o700, exist_ok=True)
            with open(path, "w") as file:
                json.dump(done, file)
                file.flush()
                os.fsync(file.fileno())
        except OSError:
            self._unwritten[path] = done

    def spared(self, folder: str, task: Task) -> tuple[Location, ...]:
        """What this CLEAN_UP task must not delete."""
        job, failed = task.description, bool(task.keep_stdout or task.keep_stderr)
        staged_in, staged_out = self._done(folder, Step.STAGE_IN), self._done(folder, Step.STAGE_OUT)
        # With no record and no sign of a run, stage-in was cancelled or refused before it began. The exception is
        # a job that the first release staged in: that left no record, but always made the folder.
        doubtful = job.hold_state is State.STAGE_IN or job.awaits_upload or not os.path.isdir(folder)
        if staged_in is None and staged_out is None and not failed and doubtful:
            staged_in = []
        found: list[Location] = []
        if job.stage_in and staged_in is not None:
            found += _never_staged(job.stage_in.transfers, set(staged_in))
        if job.stage_out and staged_out is None and failed:
            kept = {os.path.normpath(output.path) for output in (task.keep_stdout, task.keep_stderr) if output}
            sources = (urls.parse(each.source) for each in job.stage_out.transfers)
            found += (source for source in sources if not (source.local and source.path in kept))
        return tuple(found)

    def _done(self, folder: str, step: Step) -> list[int] | None:
        path = f"{folder}/{step}-done"
        if path in self._unwritten:
            return self._unwritten.pop(path)
        with contextlib.suppress(OSError, ValueError), open(path) as file:
            return list(json.load(file))
        return None


def target(entry: Transfer) -> Location:
    """What a transfer writes, as far as its spelling tells."""
    source, destination = urls.parse(entry.source), urls.parse(entry.destination)
    return destination.child(source.name) if destination.folder and not source.folder else destination


def _never_staged(transfers: Collection[Transfer], done: Collection[int]) -> Iterator[Location]:
    written = [target(entry) for index, entry in enumerate(transfers) if index in done]
    for index, entry in enumerate(transfers):
        if index not in done:
            source, destination = urls.parse(entry.source), target(entry)
            if not any(place.holds(source) for place in written):
                yield source
            if not any(map(destination.holds, written)):
                yield destination
