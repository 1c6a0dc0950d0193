"""`wsgram terminate`."""

import argparse
import contextlib

from wsgram.cli.control import apply_to_each
from wsgram.cli.options import service_options
from wsgram.job import Job
from wsgram.model.errors import ResourceUnknownFault


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--no-wait", action="store_true", help="return before their processes are gone")
    service_options.add_jobs(parser, "+")


def execute(args: argparse.Namespace) -> int:
    with service_options.connect(args) as client:
        jobs, code = apply_to_each(client, args.jobs, Job.terminate)
        for job in () if args.no_wait else jobs:
            with contextlib.suppress(ResourceUnknownFault):  # destroyed meanwhile, so it has ended too
                if job.wait().multi:
                    for status in job.sub_job_statuses():  # a Failed multi-job can have some that still run
                        if not status.state.final:
                            job.relative(status).wait()
    return code
