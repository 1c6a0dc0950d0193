"""`wsgram completion`."""

import argparse


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("shell", choices=["bash", "zsh", "fish"])
    parser.epilog = 'In ~/.bashrc: eval "$(wsgram completion bash)"'


def execute(args: argparse.Namespace) -> int:
    from argcomplete.shell_integration import shellcode

    print(shellcode(["wsgram"], shell=args.shell))
    return 0
