"""How a command finds its service: the options that name it, and the operator's socket."""

import argparse
import json
import os
import socket
from pathlib import Path
from typing import Any

from wsgram.model.errors import UnreachableError, WsgramError
from wsgram.transport import state_folder
from wsgram_service import folder
from wsgram_service.config.reader import read_config
from wsgram_service.config.settings import Config

DEFAULT_CONFIG = Path("/etc/wsgram/site.toml")
SITE_STATE = Path("/var/lib/wsgram")
PERSONAL_CONFIG = "service.toml"  # in the state folder


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--state-dir",
        type=Path,
        metavar="DIR",
        help="the service's folder (default: $WSGRAM_STATE_DIR, or the personal one)",
    )
    parser.add_argument(
        "--config",
        type=Path,
        metavar="FILE",
        help=f"a TOML file (default: {PERSONAL_CONFIG} in that folder, if it is there)",
    )


def config_file(options: argparse.Namespace) -> Path | None:
    beside = (options.state_dir or state_folder.state_folder()) / PERSONAL_CONFIG
    return options.config or (beside if os.path.exists(beside) else None)


def locate(options: argparse.Namespace) -> tuple[Config, Path]:
    """The configuration and the state folder."""
    file = config_file(options)
    config = read_config(file) if file else Config()
    return config, state_of(config, options.state_dir, named=bool(options.config))


def state_of(config: Config, given: Path | None, named: bool) -> Path:
    """A configuration that was not `named` was found in its state folder, so it has no say in where that is."""
    own = (config.service.state_dir or (SITE_STATE if config.site else None)) if named else None
    return (given or own or state_folder.state_folder()).absolute()


def ask(state: Path, request: str, **arguments: Any) -> Any:
    try:
        with socket.socket(socket.AF_UNIX) as connection:
            directory = os.open(state, os.O_PATH)
            try:
                connection.connect(folder.control_name(directory))
            finally:
                os.close(directory)
            connection.sendall(json.dumps([request, arguments]).encode() + b"\n")
            with connection.makefile("rb") as stream:
                line = stream.readline()
    except (FileNotFoundError, ConnectionRefusedError):
        state_folder.refuse_if_lost(state, folder.accounts(state))
        if state_folder.running(state):
            raise UnreachableError(
                f"the service in {state} runs on another host, or its socket `control` was deleted; "
                "if it was, restart the service"
            ) from None
        raise UnreachableError(f"no service is running in {state}; name its --config or --state-dir") from None
    except OSError as error:
        raise UnreachableError(f"cannot reach the service in {state}: {error.strerror}") from error
    if not line.endswith(b"\n"):
        raise UnreachableError(f"the service in {state} stopped before it answered")
    answer = json.loads(line)
    if "error" in answer:
        raise WsgramError(answer["error"])
    return answer["result"]
