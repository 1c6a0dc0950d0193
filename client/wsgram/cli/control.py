"""`hold`, `release`, `suspend`, `resume`, `terminate` and `destroy`."""

import argparse
import contextlib
from collections.abc import Callable

from wsgram.cli import connecting, terminal
from wsgram.client import Client
from wsgram.job import Job
from wsgram.model.errors import ResourceUnknownFault, ServiceFault
from wsgram.model.status import FAILURE_CODE
from wsgram.transport.contact import AddressError
from wsgram.wire.faults import in_doubt


def _options(parser: argparse.ArgumentParser) -> None:
    connecting.add_jobs(parser, "+")


def _command(action: Callable[[Job], None]) -> Callable[[argparse.Namespace], int]:
    def command(args: argparse.Namespace) -> int:
        with connecting.connect(args) as client:
            return _each(client, args.jobs, action)[1]

    return command


hold_options = release_options = suspend_options = resume_options = destroy_options = _options
hold_command = _command(Job.hold)
release_command = _command(Job.release)
suspend_command = _command(Job.suspend)
resume_command = _command(Job.resume)
destroy_command = _command(Job.destroy)


def terminate_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--no-wait", action="store_true", help="return before their processes are gone")
    _options(parser)


def terminate_command(args: argparse.Namespace) -> int:
    with connecting.connect(args) as client:
        jobs, code = _each(client, args.jobs, Job.terminate)
        for job in () if args.no_wait else jobs:
            with contextlib.suppress(ResourceUnknownFault):  # destroyed meanwhile, so it has ended too
                if job.wait().multi:
                    for status in job.sub_job_statuses():  # a Failed multi-job can have some that still run
                        if not status.state.final:
                            job.relative(status).wait()
    return code


def _each(client: Client, names: list[str], action: Callable[[Job], None]) -> tuple[list[Job], int]:
    """One job's refusal does not keep the others from their turn. Gives those that took it, and the exit code."""
    done, code = [], 0
    for name in dict.fromkeys(names):
        try:
            job = client.job(name)
            action(job)
            done.append(job)
        except (ServiceFault, AddressError) as error:
            text = str(error) if name in str(error) else f"{name}: {error}"
            if in_doubt(error):
                terminal.say(f"{text}; it may still take effect, which `wsgram status` will show", "yellow")
                code = code or terminal.TIMEOUT_CODE
            else:
                terminal.say(text, "red")
                code = FAILURE_CODE
    return done, code
