"""The HTTP status of each fault, where a request is refused outside SOAP's own answer."""

from wsgram.model import errors
from wsgram.model.errors import ServiceFault

_STATUSES: dict[type[ServiceFault], int] = {
    errors.InvalidRequestFault: 400,
    errors.NotAuthorizedFault: 403,
    errors.ResourceUnknownFault: 404,
    errors.InvalidStateFault: 409,
    errors.LimitExceededFault: 503,
    errors.UnavailableFault: 503,
}


def status_of(fault: ServiceFault) -> int:
    return next((status for kind, status in _STATUSES.items() if isinstance(fault, kind)), 500)
