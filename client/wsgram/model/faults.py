"""Why a job is Failed."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from wsgram.model.states import State


class FaultKind(StrEnum):
    """GT4.0's fault types, by the name of their element."""

    PLAIN = "fault"
    CREDENTIAL_SERIALIZATION = "credentialSerializationFault"
    INSUFFICIENT_CREDENTIALS = "insufficientCredentialsFault"
    INTERNAL = "internalFault"
    INVALID_CREDENTIALS = "invalidCredentialsFault"
    SERVICE_LEVEL_AGREEMENT = "serviceLevelAgreementFault"  # has attribute, as do all below
    EXECUTION_FAILED = "executionFailedFault"
    FILE_PERMISSIONS = "filePermissionsFault"  # and path
    INVALID_PATH = "invalidPathFault"  # and path
    STAGING = "stagingFault"  # and source, destination
    UNSUPPORTED_FEATURE = "unsupportedFeatureFault"  # and feature


class Cause(StrEnum):
    """What GT4.0's types cannot tell apart. A GT4.0 client reads it in the fault's description."""

    ERROR = "error"  # the kind says the rest
    CANCELLED = "cancelled"  # by its owner, or by the end of its lifetime
    OPERATOR = "operator"  # cancelled by someone else, or behind wsgram's back
    SIGNAL = "signal"
    TIME_LIMIT = "timeLimit"  # wall time, CPU time or deadline
    MEMORY_LIMIT = "memoryLimit"
    NODE_FAILURE = "nodeFailure"
    REQUEUED = "requeued"  # the scheduler stopped it to run it again, which it had not allowed
    DEPENDENCY = "dependency"  # its condition can no longer hold, so it did not run
    LOST = "lost"  # the outcome cannot be known


@dataclass(frozen=True, slots=True)
class JobFault:
    kind: FaultKind
    description: str
    cause: Cause = Cause.ERROR
    signal: int | None = None  # what killed the program, whatever the cause
    core_dumped: bool = False
    gt2_error_code: int = 0
    attribute: str | None = None  # the element of the description that is at fault
    path: str | None = None
    source: str | None = None
    destination: str | None = None
    feature: str | None = None
    # The service fills in these three.
    command: str = ""
    state: State = State.UNSUBMITTED
    timestamp: datetime | None = None
