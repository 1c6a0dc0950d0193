"""`wait`, `output` and `fetch`."""

import argparse
import sys

from wsgram.cli import connecting, terminal, values, wording
from wsgram.cli.terminal import UsageError
from wsgram.cli.transfers import fetch_files
from wsgram.model.errors import WaitTimeoutError

TIMEOUT_CODE = 124  # as timeout(1) has it


def wait_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--timeout", metavar="TIME", type=values.seconds, help="give up after this long, and exit 124")
    parser.add_argument("-q", "--quiet", action="store_true", help="print nothing")
    terminal.add_json(parser, "print each job's final status as a line of JSON")
    connecting.add_jobs(parser, "+")
    parser.epilog = "The exit code is as for `wsgram run`. Ctrl-C leaves the jobs running."


def wait_command(args: argparse.Namespace) -> int:
    with connecting.connect(args) as client:
        jobs = {job.id: job for job in map(client.job, args.jobs)}
        codes = {}
        try:
            if len(jobs) == 1:
                ended = iter([job.wait(args.timeout) for job in jobs.values()])
            else:
                from wsgram.watcher import as_completed

                ended = as_completed(jobs.values(), args.timeout)
            for status in ended:
                codes[status.id] = wording.exit_code(status, jobs[status.id].sub_job_statuses() if status.multi else ())
                if args.json:
                    terminal.print_json(wording.plain_status(status), line=True)
                elif not args.quiet:
                    print(terminal.safe(f"{status.id}  {wording.summary(status)}"), flush=True)
        except WaitTimeoutError as error:
            terminal.complain(error)
            return TIMEOUT_CODE
    return next((codes[job_id] for job_id in jobs if codes[job_id]), 0)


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
        for source in job.sub_jobs() if multi else [job]:
            for data in source.stream("stderr" if args.stderr else "stdout", args.offset, follow=args.follow):
                terminal.write(sys.stdout, data)
        if (status := job.status()).fault:  # no output, or a part of it, could pass for all of it
            terminal.say(f"job {job.id} is {wording.summary(status)}", "red")
    return 0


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
