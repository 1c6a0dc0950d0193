"""The `wsgram-agent` command. Each subcommand imports only what it needs."""

import sys
from collections.abc import Sequence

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

                connect(expand(folder))
            case ["run", folder] if folder and not folder.startswith("-"):
                from wsgram_service.agent.daemon import run

                run(expand(folder))
            case ["files", *words]:
                from wsgram_service.staging import files

                return files.main(words)
            case ["-h" | "--help"]:
                print(_USAGE)
            case _:
                print(_USAGE, file=sys.stderr)
                return 2
    except (StartError, OSError) as error:
        print(f"wsgram-agent: {error}", file=sys.stderr)
        return 1
    return 0
