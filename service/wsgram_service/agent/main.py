"""The `wsgram-agent` command. Each subcommand imports only what it needs."""

import sys
from collections.abc import Callable, Sequence

from wsgram_service.agent.folder import StartError, expand

_USAGE = """\
usage: wsgram-agent connect FOLDER   hand the socket on standard input to the agent of FOLDER, started if need be
       wsgram-agent run FOLDER       be that agent
       wsgram-agent files ...        read or write a job's workspace

The wsgram service runs these commands as the account of a job's owner. See `wsgram --help` for your own."""


def main(argv: Sequence[str] | None = None) -> int:
    try:
        match sys.argv[1:] if argv is None else list(argv):
            case ["connect", folder] if folder and not folder.startswith("-"):
                from wsgram_service.agent.connect import connect

                _in_folder(connect, folder)
            case ["run", folder] if folder and not folder.startswith("-"):
                from wsgram_service.agent.daemon import run

                _in_folder(run, folder)
            case ["files", *words]:
                from wsgram_service.staging import files

                return files.main(words)
            case ["-h" | "--help"]:
                print(_USAGE)
            case _:
                print(_USAGE, file=sys.stderr)
                return 2
    except StartError as error:
        print(f"wsgram-agent: {error}", file=sys.stderr)
        return 1
    return 0


def _in_folder(command: Callable[[str], None], folder: str) -> None:
    try:
        command(expand(folder))
    except OSError as error:
        raise StartError(f"the agent cannot start in {folder}: {error}") from None
