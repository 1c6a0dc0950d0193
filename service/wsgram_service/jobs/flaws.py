"""What is wrong with a description, in the faults that GT4.0 had for it."""

from dataclasses import replace

from wsgram.model.description import JobDescription
from wsgram.model.faults import FaultKind, JobFault
from wsgram.model.states import HOLDS, State
from wsgram_service.staging import urls


def flaw(description: JobDescription) -> JobFault | None:
    """What would fail the job later, when it might have run already."""
    hold = description.hold_state
    if not description.executable:
        return JobFault(FaultKind.PLAIN, "The description has no <executable>.", gt2_error_code=55)
    if description.count is not None and description.count < 1:
        return replace(wrong("count", f"<count> must be positive, not {description.count}."), gt2_error_code=14)
    if hold and hold not in HOLDS:
        text = f"A job cannot hold in {hold}; use StageIn, Pending, StageOut or CleanUp."
        return JobFault(
            FaultKind.UNSUPPORTED_FEATURE, text, gt2_error_code=-1, attribute="holdState", feature=hold.value
        )
    if (hold is State.STAGE_IN and not description.stage_in) or (hold is State.STAGE_OUT and not description.stage_out):
        return JobFault(FaultKind.STAGING, f"A hold in {hold} needs <file{hold}>.", attribute=f"file{hold}")
    if description.awaits_upload and not description.workspace:
        return wrong("extensions", "A job that awaits an upload needs a workspace.")
    return urls.check(description)


def wrong(element: str, text: str) -> JobFault:
    return JobFault(FaultKind.SERVICE_LEVEL_AGREEMENT, text, attribute=element)
