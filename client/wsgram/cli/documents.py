"""`check` and `convert`, which work on job files and need no service."""

import argparse
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from wsgram import formats
from wsgram.cli import terminal, values
from wsgram.cli.describing import read_job_file
from wsgram.cli.terminal import UsageError
from wsgram.model.description import JobDescription
from wsgram.model.errors import DescriptionError
from wsgram.model.plain import to_plain

_FILE_HELP = "a job file in GRAM XML, SSS, JSDL or RSL; - is stdin"


def check_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help=_FILE_HELP)
    parser.add_argument(
        "-Ft", "--manager", type=values.filled, help="also find what this manager refuses (default: the file's own)"
    )
    terminal.add_json(parser)
    parser.epilog = "Exits 2, with the line and the cause of each problem, if the job cannot run. Warnings exit 0."


def check_command(args: argparse.Namespace) -> int:
    from wsgram.cli.verification import verified

    try:
        found = verified(args.file, args.manager)
    except DescriptionError as error:
        if args.json:
            terminal.print_json({"problems": to_plain(error.problems, defaults=True)})
        raise
    for warning in found.warnings:
        terminal.say(str(replace(warning, message=f"warning: {warning.message}")), "yellow", prefix=False)
    description = found.description
    if isinstance(description, JobDescription):
        kind, plain = "job", _plain(description)
    else:
        kind = "multi-job"
        plain = {"workflow": description.workflow, "jobs": list(map(_plain, description.sub_jobs))}
        if description.defaults:
            plain["defaults"] = _plain(description.defaults)
    if args.json:
        warnings = to_plain(found.warnings, defaults=True)
        terminal.print_json({"format": found.format, "kind": kind, "description": plain, "warnings": warnings})
    else:
        print(terminal.safe(f"{args.file}: a {kind} in the format {found.format}"))
        print(*_outline(plain, "  "), sep="\n")
    return 0


def convert_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help=_FILE_HELP)
    parser.add_argument(
        "--to", metavar="FORMAT", required=True, type=values.one_of(formats.FORMATS), help=", ".join(formats.FORMATS)
    )
    parser.add_argument("-o", "--output", metavar="FILE", type=values.filled, help="where to write (default: stdout)")
    parser.add_argument("--strict", action="store_true", help="write nothing, and exit 1, if anything would be lost")
    parser.epilog = "What the format cannot hold is named on stderr."


def convert_command(args: argparse.Namespace) -> int:
    written = formats.write(read_job_file(args.file).description, args.to)
    if written.lost:
        terminal.say(f"{args.to} cannot hold: {', '.join(written.lost)}", "yellow")
        if args.strict:
            return 1
    if args.output in (None, "-"):
        terminal.write_document(written.data)
    elif written.lost and os.path.exists(args.output) and args.file != "-" and os.path.samefile(args.file, args.output):
        raise UsageError(f"{args.output} is the only copy of what would be lost; write to another file")
    else:
        try:
            Path(args.output).write_bytes(written.data)
        except OSError as error:
            raise UsageError(f"cannot write {args.output}: {error.strerror}") from None
    return 0


def _plain(job: JobDescription) -> dict[str, Any]:
    plain: dict[str, Any] = to_plain(job)
    plain.pop("strict_variables", None)
    if job.environment:
        plain["environment"] = job.variables
    if job.umask is not None:
        plain["umask"] = f"{job.umask:03o}"
    return plain


def _outline(plain: dict[str, Any], indent: str) -> Iterator[str]:
    """Text in a list is quoted, so that blanks and empty arguments show."""
    for key, value in plain.items():
        name = indent + terminal.safe(key)
        if isinstance(value, dict):
            yield f"{name}:"
            yield from _outline(value, indent + "  ")
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            yield f"{name}:"
            for number, item in enumerate(value):
                yield from _outline({f"[{number}]": item}, indent + "  ")
        elif isinstance(value, str) and value and value == value.strip():
            yield f"{name}: {terminal.safe(value)}"
        else:
            yield f"{name}: {terminal.safe(repr(value))}"
