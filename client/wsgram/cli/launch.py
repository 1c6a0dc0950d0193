"""`run` and `submit`."""

import argparse
import contextlib
import shlex
import signal
from collections.abc import Iterator
from types import FrameType
from typing import Any

from wsgram.cli import advice, connecting, describing, terminal, values, wording
from wsgram.cli.following import Follower
from wsgram.cli.transfers import fetch_files, progress_bar
from wsgram.client import Client
from wsgram.job import Job
from wsgram.model.description import Description
from wsgram.model.errors import UnreachableError, WsgramError
from wsgram.model.status import FAILURE_CODE, JobStatus
from wsgram.submission import top_level
from wsgram.wire.envelope import message_id


def submit_options(parser: argparse.ArgumentParser) -> None:
    _common_options(parser)
    terminal.add_json(parser, "print the id and the handle as JSON")


def run_options(parser: argparse.ArgumentParser) -> None:
    _common_options(parser)
    terminal.add_json(parser, "print the final status as JSON, and not the job's stdout")
    parser.epilog = (
        "The exit code is the job's own; 128+N if signal N killed it; 125 if it or the service failed; 2 for bad "
        "options or a bad file. Ctrl-C cancels the job."
    )


def submit_command(args: argparse.Namespace) -> int:
    with _prepared(args) as (client, description):
        job = _submitted(client, description, args, [])
    if args.json:
        terminal.print_json({"id": job.id, "handle": job.endpoint.handle})
    else:
        print(terminal.safe(job.id))
    return 0


def run_command(args: argparse.Namespace) -> int:
    with _prepared(args) as (client, description):
        with _deferred_interrupt() as interrupts:
            job = _submitted(client, description, args, interrupts)
            reference = _reference(job, args, description)
            follower = Follower(job, description, reference, quiet=args.quiet, stdout=not args.json)
        try:
            if interrupts:
                raise KeyboardInterrupt
            status, code = follower.follow()
        except KeyboardInterrupt:
            terminal.say(f"cancelling job {job.id}; press Ctrl-C again to stop waiting for that")
            job.terminate()
            follower.conclude(job.wait())
            raise
        except BrokenPipeError:
            job.terminate()  # as a program in a pipeline ends when nobody reads it
            raise
        except OSError as error:
            if error.filename:
                terminal.say(f"the service keeps the job's output; try: wsgram output --follow {follower.reference}")
            else:
                terminal.say(f"lost track of the job, which goes on; try: wsgram wait {follower.reference}")
            raise
        advice.on_fault(status, args)
        if args.json:
            terminal.print_json(wording.plain_status(status))
        if top_level(description).outputs or args.outputs:
            code = _fetched(job, status, args, code)
        return code


def _common_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-Ft",
        "--manager",
        type=values.filled,
        help="Fork (default), Slurm, SGE, Condor, PBS or LSF; `wsgram info` lists those on offer",
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")
    parser.add_argument(
        "--job-id",
        metavar="TEXT",
        type=values.filled,
        help="a key of your choice: submitting it again gives the same job",
    )
    parser.add_argument(
        "--termination-time", metavar="WHEN", type=values.moment, help="when the job is destroyed, ended or not"
    )
    describing.add_description(parser)
    group = parser.add_argument_group("files (the job then runs in a workspace that is made for it)")
    path: dict[str, Any] = {"metavar": "PATH", "action": "append", "type": values.filled}
    group.add_argument("--in", dest="inputs", **path, help="a file or folder to send first")
    group.add_argument("--out", dest="outputs", **path, help="one to fetch when it has ended")
    connecting.add_service(parser)


@contextlib.contextmanager
def _prepared(args: argparse.Namespace) -> Iterator[tuple[Client, Description]]:
    description = describing.described(args)
    advice.on_workspace(description, args)
    with connecting.connect(args, _address_in(description)) as client:
        yield client, describing.completed(description, args, client)


def _address_in(description: Description) -> str | None:
    factory = top_level(description).factory
    return factory.address if factory else None


def _submitted(client: Client, description: Description, args: argparse.Namespace, interrupts: list[int]) -> Job:
    job_id = args.job_id or message_id()
    before = connecting.service_time(client) if args.job_id else None
    with progress_bar("sending", args.inputs and not args.quiet) as show:

        def progress(done: int, total: int | None) -> None:
            if interrupts:
                raise KeyboardInterrupt
            show(done, total)

        try:
            job = client.submit(
                description,
                args.manager,
                job_id=job_id,
                termination_time=args.termination_time,
                inputs=args.inputs or (),
                outputs=args.outputs or (),
                progress=progress,
            )
        except (UnreachableError, KeyboardInterrupt) as error:
            if client.reached and (isinstance(error, UnreachableError) or not args.inputs):
                terminal.say(f"the job may exist; to be sure of just one, repeat with --job-id {shlex.quote(job_id)}")
            raise
    if before and (created := job.status().created) < before:
        since = wording.local_time(created)
        terminal.say(f"nothing new is started: --job-id {shlex.quote(job_id)} is the job of {since}", "yellow")
    return job


@contextlib.contextmanager
def _deferred_interrupt() -> Iterator[list[int]]:
    """Notes the first Ctrl-C and goes on: a job whose creation is under way can be cancelled only once it has an id."""
    interrupts: list[int] = []

    def note(number: int, _frame: FrameType | None) -> None:
        if interrupts:
            raise KeyboardInterrupt
        interrupts.append(number)
        terminal.say("the job will be cancelled when the service answers; press Ctrl-C again to leave it")

    before = signal.getsignal(signal.SIGINT)
    if before is not signal.SIG_IGN:  # as it is for a script's background commands
        signal.signal(signal.SIGINT, note)
    try:
        yield interrupts
    finally:
        signal.signal(signal.SIGINT, before)


def _reference(job: Job, args: argparse.Namespace, description: Description) -> str:
    """The words by which another command finds the job."""
    options = {
        "-F": args.factory or _address_in(description),
        "--credential": args.credential,
        "--trust": args.trust,
        "--expect": args.expect != "host" and args.expect,
    }
    return shlex.join([*(word for flag, value in options.items() if value for word in (flag, value)), job.id])


def _fetched(job: Job, status: JobStatus, args: argparse.Namespace, code: int) -> int:
    """A job that failed may have left useful files too, but its own exit code comes first."""
    if status.ran or status.multi:
        try:
            fetch_files(job, None, ".", args.quiet)
        except WsgramError as error:
            terminal.complain(error)
            return code or FAILURE_CODE
    return code
