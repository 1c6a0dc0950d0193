"""`wait`, `output` and `fetch`."""

import argparse
import sys
from collections.abc import Iterator

from wsgram.cli import connecting, terminal, values, wording
from wsgram.cli.terminal import TIMEOUT_CODE, UsageError
from wsgram.cli.transfers import fetch_files
from wsgram.job import Job
from wsgram.model.errors import ServiceFault, WaitTimeoutError
from wsgram.model.status import FAILURE_CODE, JobStatus
from wsgram.transport.outages import PASSING


def wait_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--timeout", metavar="TIME", type=values.seconds, help="give up after this long, and exit 124")
    parser.add_argument("-q", "--quiet", action="store_true", help="print nothing")
    terminal.add_json(parser, "print each job's final status as a line of JSON")
    connecting.add_jobs(parser, "+")
    parser.epilog = "The exit code is as for `wsgram run`. Ctrl-C leaves the jobs running."


def wait_command(args: argparse.Namespace) -> int:
    with connecting.connect(args) as client:
        jobs = {job.id: job for job in map(client.job, args.jobs)}
        codes: dict[str, int] = {}
        reasons: dict[str, str | None] = {}
        try:
            for status in _statuses(list(jobs.values()), args):
                if not status.state.final:
                    if status.reason and status.reason != reasons.get(status.id):
                        terminal.say(f"job {status.id} is {wording.summary(status)}", "yellow")
                    reasons[status.id] = status.reason
                    continue
                codes[status.id] = wording.exit_code(status, jobs[status.id].sub_job_statuses() if status.multi else ())
                if args.json:
                    terminal.print_json(wording.plain_status(status), line=True)
                elif not args.quiet:
                    print(terminal.safe(f"{status.id}  {wording.summary(status)}"), flush=True)
        except WaitTimeoutError as error:
            terminal.complain(error)
            return TIMEOUT_CODE
        except PASSING:
            left = [job_id for job_id in jobs if job_id not in codes]
            more = f" and {len(left) - 1} more" * (len(left) > 1)
            terminal.say(f"lost track of job {left[0]}{more}; a job goes on whether or not anyone waits for it")
            raise
    return next((codes[job_id] for job_id in jobs if codes[job_id]), 0)


def _statuses(jobs: list[Job], args: argparse.Namespace) -> Iterator[JobStatus]:
    """With -q no reason is shown, so only the ends are asked for."""
    if len(jobs) == 1:
        return iter([jobs[0].wait(args.timeout)]) if args.quiet else jobs[0].changes(args.timeout)
    from wsgram.watcher import statuses

    return statuses(jobs, args.timeout, until_ended=args.quiet)


def output_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--stderr", action="store_true", help="print its stderr and not its stdout")
    parser.add_argument("-f", "--follow", action="store_true", help="go on as it is written, until the program ends")
    parser.add_argument("--offset", metavar="N", type=values.whole, default=0, help="leave out the first N bytes")
    connecting.add_jobs(parser)
    parser.epilog = "For a multi-job, the output of its sub-jobs follows in their order."


def output_command(args: argparse.Namespace) -> int:
    with connecting.connect(args) as client:
        job = client.job(args.jobs[0])
        multi = job.status().multi
        if multi and args.offset:
            raise UsageError("--offset needs a single job; `wsgram status` gives the ids of this one's sub-jobs")
        code = 0
        for source in job.sub_jobs() if multi else [job]:
            try:
                for data in source.stream("stderr" if args.stderr else "stdout", args.offset, follow=args.follow):
                    terminal.write(sys.stdout, data)
            except ServiceFault as fault:
                if not multi or isinstance(fault, PASSING):
                    raise
                terminal.say(f"sub-job {source.id}: {fault}", "red")
                code = FAILURE_CODE
        if (status := job.status()).fault:  # no output, or a part of it, could pass for all of it
            terminal.say(f"job {job.id} is {wording.summary(status)}", "red")
    return code


def fetch_options(parser: argparse.ArgumentParser) -> None:
    connecting.add_jobs(parser)
    parser.add_argument(
        "paths", metavar="PATH", nargs="*", help="in the workspace (default: the job's --out paths, or else all of it)"
    )
    parser.add_argument("--into", metavar="DIR", default=".", help="where to put them (default: here)")
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")
    terminal.add_json(parser, "print the files that were written as JSON")


def fetch_command(args: argparse.Namespace) -> int:
    with connecting.connect(args) as client:
        files = fetch_files(client.job(args.jobs[0]), args.paths or None, args.into, args.quiet)
    if args.json:
        terminal.print_json([str(path) for path in files])
    return 0
