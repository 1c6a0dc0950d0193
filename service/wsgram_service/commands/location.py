"""Which service a command means: the options that name its configuration and its state folder."""

import argparse
import os
from pathlib import Path

from wsgram.transport import state_folder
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
    return config, state_folder_of(config, options.state_dir, named=bool(options.config))


def state_folder_of(config: Config, given: Path | None, named: bool) -> Path:
    """A configuration that was not `named` was found in its state folder, so it has no say in where that is."""
    own = (config.service.state_dir or (SITE_STATE if config.site else None)) if named else None
    return (given or own or state_folder.state_folder()).absolute()
