"""`wsgram fetch`."""

import argparse

from wsgram.cli.options import service_options
from wsgram.cli.options.parser import add_json
from wsgram.cli.progress_bars import fetch_files
from wsgram.console import terminal


def add_options(parser: argparse.ArgumentParser) -> None:
    service_options.add_jobs(parser)
    parser.add_argument(
        "paths", metavar="PATH", nargs="*", help="in the workspace (default: the job's --out paths, or else all of it)"
    )
    parser.add_argument("--into", metavar="DIR", default=".", help="where to put them (default: here)")
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")
    add_json(parser, "print the files that were written as JSON")


def execute(args: argparse.Namespace) -> int:
    with service_options.connect(args) as client:
        files = fetch_files(client.job(args.jobs[0]), args.paths or None, args.into, args.quiet)
    if args.json:
        terminal.print_json([str(path) for path in files])
    return 0
