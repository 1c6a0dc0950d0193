"""Faults as XML: those that refuse a request, and those that a Failed job publishes."""

from datetime import UTC, datetime

from wsgram.model import errors
from wsgram.model.errors import ProtocolError, ServiceFault
from wsgram.model.faults import FaultKind, JobFault
from wsgram.model.states import State
from wsgram.wire import dom
from wsgram.wire.dom import Element
from wsgram.wire.markup import Markup, element

_CLASSES: dict[str, type[ServiceFault]] = {kind.__name__: kind for kind in ServiceFault.__subclasses__()}
_DETAILS: dict[type[ServiceFault], str] = {
    errors.InvalidResourcePropertyQNameFault: "wsrp:InvalidResourcePropertyQNameFault",
    errors.UnknownQueryExpressionDialectFault: "wsrp:UnknownQueryExpressionDialectFault",
    errors.InvalidQueryExpressionFault: "wsrp:InvalidQueryExpressionFault",
    errors.QueryEvaluationErrorFault: "wsrp:QueryEvaluationErrorFault",
    errors.UnableToSetTerminationTimeFault: "wsrl:UnableToSetTerminationTimeFault",
    errors.TerminationTimeChangeRejectedFault: "wsrl:TerminationTimeChangeRejectedFault",
    errors.ResourceNotDestroyedFault: "wsrl:ResourceNotDestroyedFault",
    errors.SubscribeCreationFailedFault: "wsnt:SubscribeCreationFailedFault",
    errors.TopicPathDialectUnknownFault: "wsnt:TopicPathDialectUnknownFault",
    errors.InvalidTopicExpressionFault: "wsnt:InvalidTopicExpressionFault",
    errors.TopicNotSupportedFault: "wsnt:TopicNotSupportedFault",
    errors.NoCurrentMessageOnTopicFault: "wsnt:NoCurrentMessageOnTopicFault",
    errors.PauseFailedFault: "wsnt:PauseFailedFault",
    errors.ResumeFailedFault: "wsnt:ResumeFailedFault",
    errors.RankTakenFault: "rdv:rankTakenFault",
    errors.CapacityReachedFault: "rdv:capacityReachedFault",
}
_EXTRA_FIELDS: dict[FaultKind, tuple[str, ...]] = {
    FaultKind.SERVICE_LEVEL_AGREEMENT: ("attribute",),
    FaultKind.EXECUTION_FAILED: ("attribute",),
    FaultKind.FILE_PERMISSIONS: ("attribute", "path"),
    FaultKind.INVALID_PATH: ("attribute", "path"),
    FaultKind.STAGING: ("attribute", "source", "destination"),
    FaultKind.UNSUPPORTED_FEATURE: ("attribute", "feature"),
}


def write_soap_fault(fault: ServiceFault, operation: str = "") -> Markup:
    """A fault that GT4.0 has no type for is a BaseFault, told from others by its code: `soapenv:Client.NAME`."""
    kind = type(fault)
    detail = _DETAILS.get(kind, "wsbf:BaseFault")
    if kind is errors.ResourceUnknownFault:
        # The GT4.0 client knows this fault only in the namespace of the operation that it called.
        prefix = operation.partition(":")[0]
        detail = f"{prefix if prefix in ('wsrl', 'wsnt') else 'wsrp'}:ResourceUnknownFault"
    side = "Server" if kind in (ServiceFault, errors.UnavailableFault) else "Client"
    return element(
        "soapenv:Fault",
        element("faultcode", f"soapenv:{side}" if kind is ServiceFault else f"soapenv:{side}.{kind.__name__}"),
        element("faultstring", str(fault)),
        element("detail", element(detail, *_base_fields(datetime.now(UTC), str(fault)))),
    )


def raise_soap_fault(body: Element) -> None:
    """Raise the exception for `body` if it is a SOAP fault."""
    if dom.local_name(body) != "Fault":
        return
    code, message = (" ".join(map(dom.text, dom.children(body, name))) for name in ("faultcode", "faultstring"))
    details = [dom.local_name(node) for detail in dom.children(body, "detail") for node in detail]
    raise fault_named(code, details, message)


def fault_named(code: str, details: list[str], message: str) -> ServiceFault:
    """The exception for a SOAP fault, by the end of its code or else by the local names in its detail."""
    names = (code.strip().rpartition(".")[2], *details)
    kind = next((found for name in names if (found := _CLASSES.get(name[:1].upper() + name[1:]))), ServiceFault)
    return kind(message.strip())


def in_doubt(error: Exception) -> bool:
    """Whether a hold, release, suspend or resume was not refused, but may still take effect."""
    return isinstance(error, errors.InvalidStateFault) and "not known yet: " in str(error)


def write_job_fault(fault: JobFault) -> Markup:
    """The `fault` property. It has GT4.0's fields alone, because the GT4.0 client rejects any other."""
    return element(
        "faults:fault",
        element(
            f"faults:{fault.kind}",
            *_base_fields(fault.timestamp or datetime.now(UTC), fault.description),
            element("faults:stateWhenFailureOccurred", fault.state),
            element("faults:command", fault.command),
            element("faults:gt2ErrorCode", fault.gt2_error_code),
            *(element(f"faults:{name}", getattr(fault, name)) for name in _EXTRA_FIELDS.get(fault.kind, ())),
        ),
    )


def read_job_fault(node: Element) -> JobFault:
    try:
        typed = node[0]
        values = {dom.local_name(field): field.text or "" for field in typed}
        return JobFault(
            FaultKind(dom.local_name(typed)),
            "\n".join(field.text or "" for field in dom.children(typed, "Description")),
            gt2_error_code=int(values.get("gt2ErrorCode", 0)),
            attribute=values.get("attribute") or None,
            path=values.get("path") or None,
            source=values.get("source") or None,
            destination=values.get("destination") or None,
            feature=values.get("feature") or None,
            command=values.get("command", ""),
            state=State(values.get("stateWhenFailureOccurred", State.UNSUBMITTED)),
            timestamp=dom.date_time(dom.child(typed, "Timestamp")),
        )
    except (IndexError, ValueError) as error:
        raise ProtocolError(f"a job's <fault> is malformed: {error}") from error


def _base_fields(timestamp: datetime, description: str) -> tuple[Markup, Markup]:
    return element("wsbf:Timestamp", timestamp), element("wsbf:Description", description)
