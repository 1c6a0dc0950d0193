"""`status`, `list` and `info`."""

import argparse
import itertools
import sys
from collections.abc import Iterator, Sequence
from typing import Any

from wsgram.cli import connecting, terminal, values, wording
from wsgram.client import Client
from wsgram.model.errors import ServiceFault, UnknownManagerFault
from wsgram.model.plain import to_plain
from wsgram.model.states import State
from wsgram.model.status import FAILURE_CODE, JobStatus, ManagerInfo
from wsgram.submission import members
from wsgram.wire.names import MULTI

_LISTED = 50


def status_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-v", "--verbose", action="store_true", help="add the scheduler's id, usage and the timeline")
    parser.add_argument(
        "--format", type=values.one_of(["text", "json", "sss"]), default="text", help="text (default), json or sss"
    )
    parser.add_argument("--json", dest="format", action="store_const", const="json", help="the same as --format json")
    connecting.add_jobs(parser)


def status_command(args: argparse.Namespace) -> int:
    with connecting.connect(args) as client:
        job = client.job(args.jobs[0])
        status = job.status()
        sub_jobs = job.sub_job_statuses() if status.multi else []
        if args.format == "sss":
            from wsgram.formats.sss import write_status

            description = job.description()
            parts = members(description)
            terminal.write_document(write_status(status, description, list(zip(sub_jobs, parts, strict=False))))
        elif args.format == "json":
            terminal.print_json({**wording.plain_status(status), "sub_jobs": list(map(wording.plain_status, sub_jobs))})
        else:
            labels = [part.label for part in members(job.description())] if sub_jobs else []
            _print_tree(status, sub_jobs, labels)
            if args.verbose:
                _print_facts(status)
    return 0


def list_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-u", "--unfinished", action="store_true", help="only jobs that are not Done or Failed")
    parser.add_argument("--state", action="append", type=values.one_of(State), help="only jobs in this state")
    parser.add_argument("-Ft", "--manager", help="only this manager's jobs")
    parser.add_argument("--name", help="only jobs of this name")
    parser.add_argument("--sub-jobs", action="store_true", help="list sub-jobs too")
    parser.add_argument(
        "-n",
        "--limit",
        metavar="N",
        type=values.whole,
        help=f"at most N jobs; 0 is all (default: {_LISTED} on a terminal, else all)",
    )
    terminal.add_json(parser)
    connecting.add_service(parser)


def list_command(args: argparse.Namespace) -> int:
    limit = args.limit if args.limit is not None else _LISTED * (sys.stdout.isatty() and not args.json)
    with connecting.connect(args) as client:
        found = client.jobs(
            args.unfinished,
            states=args.state or (),
            manager=args.manager,
            name=args.name,
            top_level=not args.sub_jobs,
            page_size=min(limit + 1, 1000) if limit else 1000,
        )
        jobs = list(itertools.islice(found, limit or None))
        if args.manager and not jobs and args.manager.lower() not in map(str.lower, offered := client.managers()):
            raise UnknownManagerFault(f'unknown manager "{args.manager}"; this factory offers {", ".join(offered)}')
        more = args.limit is None and next(found, None)
    if args.json:
        terminal.print_json(list(map(wording.plain_status, jobs)))
    else:
        rows = [row(status, short=sys.stdout.isatty()) for status in jobs]
        terminal.print_table([HEADINGS, *rows], [None, *map(wording.colour, jobs)], column=1)
    if more:
        terminal.say(f"these are the newest {limit}; --limit 0 lists all")
    return 0


HEADINGS = ("ID", "STATE", "EXIT", "MANAGER", "SUBMITTED", "TIME", "NAME")


def row(status: JobStatus, *, short: bool) -> tuple[object, ...]:
    ending = status.fault.cause if status.fault else status.exit_code
    submitted, ran = wording.local_time(status.created), wording.run_time(status)
    job_id = status.id[: wording.SHORT_ID] if short else status.id
    return job_id, wording.state(status), ending, status.manager, submitted, ran, wording.title(status)


def info_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-Ft", "--manager", help="only this manager")
    terminal.add_json(parser)
    connecting.add_service(parser)


def info_command(args: argparse.Namespace) -> int:
    with connecting.connect(args) as client:
        offered = client.managers()
        names = [args.manager] if args.manager else [name for name in offered if name != MULTI]
        loads = dict(_loads(client, names))
    if args.json:
        plain: dict[str, Any] = {"url": client.url, "managers": offered, "load": to_plain(loads, defaults=True)}
        terminal.print_json(plain)
    else:
        print(terminal.safe(f"{client.url} offers {', '.join(offered)}"))
        headings = ("MANAGER", "QUEUE", "SLOTS", "FREE", "RUNNING", "WAITING", "MAX TIME", "OPEN")
        terminal.print_table([headings, *(line for name, info in loads.items() for line in _queues(name, info))])
    return 0 if loads else FAILURE_CODE


def _loads(client: Client, names: Sequence[str]) -> Iterator[tuple[str, ManagerInfo]]:
    for name in names:
        try:
            yield name, client.info(name)
        except UnknownManagerFault:
            raise
        except ServiceFault as error:
            terminal.complain(error)


def _queues(manager: str, info: ManagerInfo) -> Iterator[tuple[object, ...]]:
    named = [(queue.name, queue) for queue in info.queues]
    for name, queue in named if len(named) == 1 else [*named, ("(all)", info.total)]:
        longest = None if queue.max_wall_seconds is None else wording.span(queue.max_wall_seconds)
        counts = queue.total_slots, queue.free_slots, queue.running_jobs, queue.waiting_jobs
        yield manager, name, *counts, longest, "yes" if queue.open else "no"


def _print_tree(status: JobStatus, sub_jobs: Sequence[JobStatus], labels: Sequence[str | None]) -> None:
    def line(lead: str, item: JobStatus, label: str | None = None) -> None:
        facts = terminal.safe(
            "  ".join(filter(None, (item.id, item.manager, wording.title(item), label and f"({label})")))
        )
        print(
            f"{lead}{facts}  {terminal.paint(terminal.safe(wording.summary(item)), wording.colour(item), sys.stdout)}"
        )

    line("", status)
    for item, label in zip(sub_jobs, itertools.chain(labels, itertools.repeat(None)), strict=False):
        line(f"{'`' if item is sub_jobs[-1] else '|'}- [{item.index}] ", item, label)


def _print_facts(status: JobStatus) -> None:
    usage, fault = status.usage, status.fault
    facts = {
        "handle": status.endpoint.handle,
        "executable": status.executable,
        "account": status.account,
        "parent": status.parent,
        "native id": status.native_id,
        "fault": fault and f"{fault.kind} ({fault.cause}) in {fault.state}",
        "expires": status.termination_time and wording.local_time(status.termination_time),
    }
    if usage:
        times = {"wall": usage.wall_seconds, "user": usage.user_seconds, "system": usage.system_seconds}
        facts["time"] = ", ".join(f"{value:.2f} s {name}" for name, value in times.items() if value is not None)
        facts["memory"] = f"{usage.max_memory_kb / 1024:.1f} MB" if usage.max_memory_kb else None
        facts["hosts"] = ", ".join(usage.hosts)
    terminal.print_table((f"  {name}", value) for name, value in facts.items() if value)
    print("  timeline")
    terminal.print_table(
        (
            f"    {wording.local_time(change.time, 'milliseconds')}",
            f"+{(change.time - status.created).total_seconds():.3f} s",
            change.state + " (held)" * change.holding,
        )
        for change in status.timeline
    )
