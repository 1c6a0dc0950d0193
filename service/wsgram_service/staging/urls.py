"""The model's URLs and its rules for staging, as the agent and its worker use them."""

from wsgram.model.faults import JobFault
from wsgram.model.staging import CleanUp, Staging
from wsgram.model.urls import Location, UrlError, parse, percent_escaped, shown
from wsgram.model.validation.staging import entries, fault, options_of, request_flaws, requests

__all__ = [
    "Location",
    "UrlError",
    "check_request",
    "entries",
    "fault",
    "options_of",
    "parse",
    "percent_escaped",
    "requests",
    "shown",
]


def check_request(element: str, request: Staging | CleanUp, delegated: bool) -> JobFault | None:
    """The first fault that is certain to come from a request whose variables are resolved."""
    return next((flaw.fault for flaw in request_flaws(element, request, delegated)), None)
