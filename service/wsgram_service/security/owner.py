"""The one user of a personal service."""

import os
import pwd

from wsgram_service.security.gate import Caller

#: The same everywhere, so that jobs keep their owner through a renewal, a move to another host, or --no-security.
#: What tells two personal services apart is their CA.
OWNER_SUBJECT = "/O=wsgram/CN=owner"


def owner() -> Caller:
    try:
        account = pwd.getpwuid(os.geteuid()).pw_name
    except KeyError:  # containers often run as a uid that has no name
        account = str(os.geteuid())
    return Caller(OWNER_SUBJECT, (account,))
