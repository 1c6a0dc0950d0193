"""`wsgram delegate`."""

import argparse
from datetime import timedelta

from wsgram.cli.options import service_options, values
from wsgram.cli.options.parser import add_json
from wsgram.console import status_text, terminal
from wsgram.delegation import DEFAULT_LIFETIME
from wsgram.transport.contact import sibling
from wsgram.wire.names import FACTORY


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--lifetime", metavar="TIME", type=values.duration, help="at most your own credential's (default: 24h)"
    )
    parser.add_argument("--limited", action="store_true", help="good for moving files, but not for starting jobs")
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--refresh", metavar="HANDLE", help="renew an earlier delegation, also in the jobs that use it")
    which.add_argument("--destroy", metavar="HANDLE", help="remove an earlier delegation")
    add_json(parser)
    service_options.add_service(parser)
    parser.epilog = "It prints a handle for `wsgram run --delegated HANDLE`. Your private key does not travel."


def execute(args: argparse.Namespace) -> int:
    lifetime = timedelta(seconds=args.lifetime) if args.lifetime else DEFAULT_LIFETIME
    earlier = next((handle for handle in (args.refresh, args.destroy) if handle is not None), None)
    address = sibling(earlier.partition("?")[0], FACTORY) if earlier and "://" in earlier else None
    with service_options.connect(args, address) as client:
        credential = client.delegate(lifetime, limited=args.limited) if earlier is None else client.delegated(earlier)
        if args.destroy is not None:
            credential.destroy()
            return 0
        if args.refresh is not None:
            credential.refresh(lifetime, limited=args.limited)
        expires = credential.termination_time()
    if args.json:
        terminal.print_json({"handle": credential.endpoint.handle, "expires": expires and expires.isoformat()})
    else:
        print(terminal.safe(credential.endpoint.handle))
        if expires:
            terminal.say(f"it expires at {status_text.local_time(expires)}")
    return 0
