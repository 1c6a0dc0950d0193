"""`wsgram rendezvous`."""

import argparse
import os
import sys

from wsgram.cli.options import values
from wsgram.cli.options.parser import add_json
from wsgram.console import terminal
from wsgram.console.terminal import TIMEOUT_CODE
from wsgram.model.errors import WaitTimeoutError
from wsgram.rendezvous import exchange


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", metavar="DATA", help="what this process tells the others; - reads it from stdin")
    parser.add_argument("--this-job", action="store_true", help="in a multi-job, meet only this sub-job's processes")
    parser.add_argument("--rank", metavar="N", type=values.whole, help="default: $WSGRAM_RANK")
    parser.add_argument("--timeout", metavar="TIME", type=values.seconds, help="give up after this long, and exit 124")
    parser.add_argument("-0", "--null", action="store_true", help="end each datum with NUL and not with a newline")
    add_json(parser, "print a JSON list for each sub-job, in one list")
    parser.epilog = (
        "Each process of the job calls it once. When all have, each gets everyone's data, a line each, in the order "
        "of their ranks; in a multi-job, sub-job after sub-job."
    )


def execute(args: argparse.Namespace) -> int:
    data = sys.stdin.buffer.read() if args.data == "-" else os.fsencode(args.data)
    if args.data == "-" and not args.null:
        data = data.removesuffix(b"\n")  # as in `hostname | wsgram rendezvous -`
    try:
        jobs = exchange(
            data, across_jobs=not args.this_job, rank=args.rank, timeout=args.timeout, on_outage=terminal.notify
        )
    except WaitTimeoutError as error:
        terminal.complain(error)
        return TIMEOUT_CODE
    if args.json:
        terminal.print_json([[os.fsdecode(datum) for datum in job] for job in jobs], line=True)
    else:
        terminal.write_document(b"".join(datum + (b"\0" if args.null else b"\n") for job in jobs for datum in job))
    return 0
