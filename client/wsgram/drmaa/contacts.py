"""From a contact string, `[FACTORY][?MANAGER]`, to a client and a manager."""

import os
from dataclasses import dataclass

from wsgram.client import Client
from wsgram.drmaa.errors import DrmaaError, ErrorCode, translated, warn
from wsgram.model.errors import WsgramError
from wsgram.transport import contact
from wsgram.wire import dom
from wsgram.wire.names import FORK, MULTI

CONTACT_VARIABLE = "WSGRAM_CONTACT"
#: One of these alone is more likely meant as a manager than as a host.
MANAGERS = (FORK, "Slurm", "SGE", "PBS", "LSF", "Condor")


@dataclass(frozen=True, slots=True)
class Destination:
    client: Client
    manager: str
    contact: str  # leads here again


def default_contact() -> str:
    return os.environ.get(CONTACT_VARIABLE, "").strip()


def connect(text: str) -> Destination:
    given = text.strip()
    bad_contact = ErrorCode.INVALID_CONTACT_STRING if given else ErrorCode.DEFAULT_CONTACT_STRING_ERROR
    source = f'the contact "{given}"' if given else f'{CONTACT_VARIABLE}, "{default_contact()}"'
    try:
        factory, manager = _parts(given or default_contact())
        manager = manager or (factory and contact.resolve(factory).manager) or ""
        client = Client(factory or None, transport="direct", on_outage=warn)
        try:
            manager = _chosen(manager or _default(client), [name for name in client.managers() if name != MULTI])
        except BaseException:
            client.close()
            raise
    except contact.AddressError as error:
        raise DrmaaError(bad_contact, f"{source}: {error}") from None
    except WsgramError as error:
        known = translated(error)
        if known.code in (ErrorCode.AUTH_FAILURE, ErrorCode.NO_DEFAULT_CONTACT_STRING_SELECTED):
            raise known from None
        raise DrmaaError(ErrorCode.DRMS_INIT_FAILED, str(known)) from None
    return Destination(client, manager, f"{factory}?{manager}")


def _parts(text: str) -> tuple[str, str]:
    if text.lower() in map(str.lower, MANAGERS) and text not in contact.named_factories():
        return "", text
    factory, _, manager = text.partition("?")
    return factory.strip(), manager.strip()


def _default(client: Client) -> str:
    name = dom.text(client.factory().get_resource_property("job:localResourceManager")[0])
    if name == MULTI:
        raise DrmaaError(ErrorCode.NO_DEFAULT_CONTACT_STRING_SELECTED, "this factory offers no manager that runs jobs")
    return name


def _chosen(word: str, offered: list[str]) -> str:
    for name in offered:
        if name.lower() == word.lower():
            return name
    raise contact.AddressError(f'unknown manager "{word}"; this factory offers {", ".join(offered)}')
