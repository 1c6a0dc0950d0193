"""`wsgram output`."""

import argparse
import sys

from wsgram.cli.options import service_options, values
from wsgram.console import status_text, terminal
from wsgram.console.terminal import UsageError
from wsgram.model.errors import ServiceFault
from wsgram.model.status import FAILURE_CODE
from wsgram.transport.outages import PASSING


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--stderr", action="store_true", help="print its stderr and not its stdout")
    parser.add_argument("-f", "--follow", action="store_true", help="go on as it is written, until the program ends")
    parser.add_argument("--offset", metavar="N", type=values.whole, default=0, help="leave out the first N bytes")
    service_options.add_jobs(parser)
    parser.epilog = "For a multi-job, the output of its sub-jobs follows in their order."


def execute(args: argparse.Namespace) -> int:
    with service_options.connect(args) as client:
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
            terminal.say(f"job {job.id} is {status_text.summary(status)}", "red")
    return code
