"""`run` and `submit`."""

import argparse
import contextlib
import functools
import json
import shlex
import signal
import sys
from collections.abc import Iterator
from typing import Any

from wsgram.cli import advice, connecting, describing, terminal, values, wording
from wsgram.cli.following import Follower
from wsgram.cli.signals import Interrupts
from wsgram.cli.transfers import fetch_files, progress_bar
from wsgram.client import Client
from wsgram.job import Job
from wsgram.model.description import Description
from wsgram.model.errors import ResourceUnknownFault, WsgramError
from wsgram.model.status import FAILURE_CODE, JobStatus
from wsgram.submission import top_level, under_own_umask
from wsgram.transport.outages import PASSING, is_doubtful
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
    with _prepared(args) as (client, description), Interrupts() as interrupts:
        if args.inputs:
            interrupts.defer(_say_cancelling)
        job = _submitted(client, description, args, interrupts)
        with _leaving_behind(_reference(job, args, description)):
            interrupts.resume()
            _check_new(job, args)
            line = (
                json.dumps({"id": job.id, "handle": job.endpoint.handle}, indent=2)
                if args.json
                else terminal.safe(job.id)
            )
            terminal.write(sys.stdout, line + "\n")
    return 0


def run_command(args: argparse.Namespace) -> int:
    with _prepared(args) as (client, description), Interrupts() as interrupts:
        interrupts.defer(_say_cancelling)
        job = _submitted(client, description, args, interrupts)
        reference = _reference(job, args, description)
        follower = Follower(job, description, reference, quiet=args.quiet, stdout=not args.json)
        try:
            with _leaving_behind(reference, but=(KeyboardInterrupt, BrokenPipeError)):
                interrupts.resume()
                _check_new(job, args)
                status, code = follower.follow()
        except KeyboardInterrupt:
            terminal.say(f"cancelling job {job.id}; press Ctrl-C again to stop waiting for that")
            with _leaving_behind(reference):
                job.terminate()
            follower.conclude(job.wait())
            raise
        except BrokenPipeError:
            with _leaving_behind(reference):
                job.terminate()  # as a program in a pipeline ends when nobody reads it
            raise
        advice.on_fault(status, args)
        if args.json:
            terminal.print_json(wording.plain_status(status))
        if top_level(description).outputs or args.outputs:
            code = _fetched(job, status, args, code, reference)
        return code


def _common_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-Ft",
        "--manager",
        type=values.filled,
        help="Fork, Slurm, SGE, Condor, PBS or LSF; `wsgram info` lists those on offer (default: Fork, or on a "
        "service without it, its first scheduler)",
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
    advice.on_tasks(description, args)
    with connecting.connect(args, _address_in(description)) as client:
        yield client, describing.completed(description, args, client)


def _address_in(description: Description) -> str | None:
    factory = top_level(description).factory
    return factory.address if factory else None


def _submitted(client: Client, description: Description, args: argparse.Namespace, interrupts: Interrupts) -> Job:
    job_id = args.job_id or message_id()
    repeat = f"repeat with --job-id {shlex.quote(job_id)}"
    ends = describing.on_service_clock(args.termination_time, client)
    args.submitted_at = connecting.service_time(client) if args.job_id else None
    made: list[Job] = []

    def created(job: Job) -> None:
        made.append(job)
        if args.inputs:
            interrupts.resume()  # from here on, the client cancels the job before it lets an interrupt through

    with progress_bar("sending", args.inputs and not args.quiet) as show:
        submit = functools.partial(
            client.submit,
            manager=args.manager,
            job_id=job_id,
            termination_time=ends,
            inputs=args.inputs or (),
            outputs=args.outputs or (),
            progress=show,
            on_created=created,
        )
        try:
            return under_own_umask(
                description, client.url, submit, lambda text: terminal.say(f"warning: {text}", "yellow")
            )
        except BaseException as error:
            if made:
                outcome = "; ".join(getattr(error, "__notes__", [f"job {made[0].id} goes on"]))
                terminal.say(f"{outcome}; to send them, {repeat}" if isinstance(error, PASSING) else outcome)
            elif is_doubtful(error) or (client.reached and not isinstance(error, Exception)):
                terminal.say(f"the job may exist, and then goes on; to be sure of just one, {repeat}")
            raise


def _check_new(job: Job, args: argparse.Namespace) -> None:
    if args.submitted_at and (created := job.status().created) < args.submitted_at:
        since = wording.local_time(created)
        terminal.say(f"nothing new is started: --job-id {shlex.quote(args.job_id)} is the job of {since}", "yellow")


def _say_cancelling(number: int) -> None:
    if number == signal.SIGINT:
        terminal.say("the job will be cancelled when the service answers; press Ctrl-C again to leave it")


@contextlib.contextmanager
def _leaving_behind(reference: str, but: tuple[type[BaseException], ...] = ()) -> Iterator[None]:
    """Whatever ends the command in here, the user learns how to find the job."""
    try:
        yield
    except BaseException as error:
        if isinstance(error, (*but, ResourceUnknownFault)):
            raise
        if isinstance(error, OSError) and error.filename:
            terminal.say(f"the job goes on, and the service keeps its output; try: wsgram output --follow {reference}")
        else:
            terminal.say(f"lost track of the job, which goes on; try: wsgram wait {reference}")
        raise


def _reference(job: Job, args: argparse.Namespace, description: Description) -> str:
    """The words by which another command finds the job."""
    options = {
        "-F": args.factory or _address_in(description),
        "--credential": args.credential,
        "--trust": args.trust,
        "--expect": args.expect != "host" and args.expect,
    }
    return shlex.join([*(word for flag, value in options.items() if value for word in (flag, value)), job.id])


def _fetched(job: Job, status: JobStatus, args: argparse.Namespace, code: int, reference: str) -> int:
    """A job that failed may have left useful files too, but its own exit code comes first."""
    if status.ran or status.multi:
        try:
            fetch_files(job, None, ".", args.quiet)
        except BaseException as error:
            if not isinstance(error, WsgramError) or isinstance(error, PASSING):
                terminal.say(f"the job has ended, and the service keeps its files; try: wsgram fetch {reference}")
            if not isinstance(error, WsgramError):
                raise
            terminal.complain(error)
            return code or FAILURE_CODE
    return code
