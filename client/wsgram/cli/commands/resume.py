"""`wsgram resume`."""

import argparse

from wsgram.cli.control import apply_to_each
from wsgram.cli.options import service_options
from wsgram.job import Job


def add_options(parser: argparse.ArgumentParser) -> None:
    service_options.add_jobs(parser, "+")


def execute(args: argparse.Namespace) -> int:
    with service_options.connect(args) as client:
        return apply_to_each(client, args.jobs, Job.resume)[1]
