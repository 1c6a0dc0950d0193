"""`wsgram list`."""

import argparse
import itertools
import sys

from wsgram.cli.job_table import HEADINGS, row
from wsgram.cli.options import service_options, values
from wsgram.cli.options.parser import add_json
from wsgram.console import status_text, terminal
from wsgram.model.errors import UnknownManagerFault
from wsgram.model.states import State

_LISTED = 50


def add_options(parser: argparse.ArgumentParser) -> None:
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
    add_json(parser)
    service_options.add_service(parser)


def execute(args: argparse.Namespace) -> int:
    limit = args.limit if args.limit is not None else _LISTED * (sys.stdout.isatty() and not args.json)
    with service_options.connect(args) as client:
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
        terminal.print_json(list(map(status_text.plain_status, jobs)))
    else:
        rows = [row(status, short=sys.stdout.isatty()) for status in jobs]
        terminal.print_table([HEADINGS, *rows], [None, *map(status_text.colour, jobs)], column=1)
    if more:
        terminal.say(f"these are the newest {limit}; --limit 0 lists all")
    return 0
