"""One job, as the driver follows it."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from wsgram.model.description import JobDescription
from wsgram.model.faults import JobFault
from wsgram_service.agent.protocol import Output, Phase, Report, Task
from wsgram_service.managers.base import TAG, Row
from wsgram_service.managers.records import Records
from wsgram_service.managers.script import streams
from wsgram_service.managers.ticket import Ticket

#: How far the scheduler's clock may be behind ours.
CLOCK_SKEW_SECONDS = 300


@dataclass(eq=False, slots=True)
class Tracked:
    task: Task
    folder: Path
    publish: Callable[["Tracked"], None]
    report: Report
    ticket: Ticket | None = None
    sending: bool = False  # a submit command is under way
    #: Set once the job has the scheduler's id, or has ended.
    placed: asyncio.Event = field(default_factory=asyncio.Event)
    #: Its id has been seen to be this job's, and not a later one's, since the agent started.
    verified: bool = False
    #: Why it is being removed from the scheduler.
    withdrawn: JobFault | None = None
    #: It was suspended, and the scheduler does not show that (yet).
    stopped: bool = False
    #: A poll that began before this moment may be out of date about whether the job waits, runs or is suspended.
    fresh_after: float = 0.0
    #: When it was first seen to have written its last record, and first seen to be over in the scheduler.
    recorded_at: float | None = None
    over_at: float | None = None
    last_row: Row | None = None  # that said so
    timer: asyncio.TimerHandle | None = None

    @property
    def description(self) -> JobDescription:
        return self.task.description

    @property
    def native_id(self) -> str | None:
        return self.report.native_id

    @property
    def ended(self) -> bool:
        return self.report.phase is Phase.ENDED

    def owns(self, row: Row) -> bool:
        """Whether a row with this job's id is this job, and not another that had or got the same number."""
        if not self.ticket:
            return True
        if tags := TAG.findall(row.label):
            return self.ticket.tag in tags
        # A site's plug-in or a native option can replace the tag.
        return row.submitted is None or row.submitted > self.ticket.since - CLOCK_SKEW_SECONDS

    def update(self, **changes: Any) -> None:
        report = replace(self.report, **changes)
        if report != self.report and not self.ended:
            self.report = report
            self.publish(self)

    def end(self, **changes: Any) -> None:
        self.update(phase=Phase.ENDED, held=False, reason=None, **changes)
        self.placed.set()
        if self.timer:
            self.timer.cancel()

    def progress(self, records: Records) -> dict[str, Any]:
        """The fields of the report that come from the job's records."""
        fields: dict[str, Any] = {"started": self.report.started or records.ready > len(records.faults)}
        if len(records.sizes_before) == 2:
            outputs = zip(streams(self.description, self.folder), records.sizes_before, strict=True)
            fields["stdout"], stderr = (Output(path, size) if size >= 0 else None for path, size in outputs)
            fields["stderr"] = None if self.description.join_output else stderr
        return fields

    def observe(self, records: Records) -> None:
        """Take in the records of a job that the scheduler has started."""
        if self.ticket and self.ticket.repeated and records.native_id not in (None, self.native_id):
            self.fresh_after, self.over_at, self.last_row = time.monotonic(), None, None
            self.update(native_id=records.native_id)
        if not records.sizes_after:
            self.recorded_at = None
        elif self.recorded_at is None:
            self.recorded_at = time.monotonic()
        if self.report.phase is Phase.QUEUED and records.ready and not records.stopped_by:
            self.fresh_after = time.monotonic()
            self.update(phase=Phase.RUNNING, held=False, reason=None, **self.progress(records))
