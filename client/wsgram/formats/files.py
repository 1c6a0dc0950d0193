"""Reading a job file: which format it is, and what is asked of a file beyond what is asked of a message."""

import re
import unicodedata
from collections.abc import Iterator

from wsgram.formats import checks, gt4_extensions, workflow
from wsgram.formats.decoding import decoded
from wsgram.formats.draft import located
from wsgram.formats.gram.reader import OUR_NAMES, read_tree
from wsgram.formats.report import Report, quoted, suggestion
from wsgram.formats.vocabulary import ELEMENTS, WRAPPER
from wsgram.formats.xml_files import parsed
from wsgram.model import variables
from wsgram.model.description import Description, JobDescription, MultiJobDescription
from wsgram.wire import reading

_ROOTS = ("job", "multiJob", "Job", "JobGroup", "JobDefinition")
_ONLY_SSS = ("Requested", "InitialWorkingDirectory", "TaskGroup")
_FIELDS = {name: field for field, name in ELEMENTS.items()}
# Web pages and word processors leave these behind, and a program does not take them for a blank or for nothing.
_INVISIBLE = re.compile("[\u00a0\u00ad\u200b\u202f\u2060\ufeff]")
_UUID = r"(?i)(uuid:)?[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"


def understood(data: bytes, report: Report) -> tuple[Description, str]:
    """The description and the name of its format. Raises DescriptionError."""
    description, name = _read(decoded(data, report), report)
    _review(description, report)
    report.finish()
    return description, name


def _read(text: str, report: Report) -> tuple[Description, str]:
    start = text.lstrip()
    if not start:
        report.stop(None, "the file is empty")
    if start[0] in "&+|(":
        from wsgram.formats.rsl import reader as rsl

        return rsl.read_text(text, report), "rsl"
    if start.startswith("#!"):
        report.stop(1, "this is a script, not a job file; run it as a command: wsgram run --in FILE -- ./FILE")
    if start[0] != "<":
        line, first = text.count("\n", 0, len(text) - len(start)) + 1, quoted(start.partition("\n")[0])
        report.stop(line, f'a job file starts with "<" (GRAM XML, SSS, JSDL) or with "&" or "+" (RSL), not {first}')
    root = parsed(text, report)
    name = reading.local_name(root)
    if name == "serviceLevelAgreement" and len(root) == 1:  # the property in which a job publishes its description
        return read_tree(root[0], report), "gram"
    if name == "job" and next(root.iterchildren(*_ONLY_SSS), None) is not None:  # as Moab spells it
        root.tag = name = "Job"
    if name in {"job", "multiJob"}:
        return read_tree(root, report), "gram"
    if name in {"Job", "JobGroup"}:
        from wsgram.formats.sss import reader as sss

        return sss.read_tree(root, report), "sss"
    if name != "JobDefinition":
        report.stop(root, f"<{name}> does not start a job description{suggestion(name, _ROOTS)}")
    from wsgram.formats.jsdl import reader as jsdl

    return jsdl.read_tree(root, report), "jsdl"


def _review(description: Description, report: Report) -> None:
    # A job that was not read whole would only add false complaints about what it lacks.
    whole = not report.problems
    multi = description if isinstance(description, MultiJobDescription) else MultiJobDescription([description])
    defaults = multi.defaults
    for job in (defaults, *multi.jobs) if defaults else multi.jobs:
        if job.count is not None and job.count < 1:
            report.error(report.origin(job, "count"), f'<count> must be a positive whole number, not "{job.count}"')
        if whole and job.extensions:
            gt4_extensions.apply(job, report, report.origin(job, "extensions"))
        if whole:
            for place, message in located(job, _doubts, report):
                report.warn(place, message)
    if not whole:
        return
    for job in multi.jobs:
        if not (job.executable or (defaults and defaults.executable)):
            report.error(report.origin(job), "the job names no executable")
    for job, message in workflow.findings(multi, lambda name: bool(re.fullmatch(_UUID, name))):
        report.error(report.origin(job, "after"), message)


def _doubts(job: JobDescription) -> Iterator[tuple[str, str]]:
    """What is allowed, but is probably not what the author meant."""
    texts = {field: checks.all_text(value) for field, value in checks.given(job)}
    for field, text in texts.items():
        if field not in {"name", "records"} and (pasted := _INVISIBLE.search(text)):
            character = f"U+{ord(pasted[0]):04X} ({unicodedata.name(pasted[0]).lower()})"
            yield (
                field,
                f"<{ELEMENTS[field]}> holds {character}, which is passed on as it is; retype it if it was pasted",
            )
    for field in ("executable", "directory", "stdin", "stdout", "stderr"):
        if (path := getattr(job, field)) and path.startswith(("~/", "$HOME/")):
            start = path.partition("/")[0]
            yield field, f"<{field}> is read by no shell, so {start} is plain text; write ${{GLOBUS_USER_HOME}}"
    if any(re.fullmatch(r"\n[ \t]+[^\n]*\S\n[ \t]*", argument) for argument in job.arguments):
        yield "arguments", "<argument> is not trimmed, so the program gets the line ends and blanks around its text"
    if any("${" in text for text in texts.values()):
        for element, name in variables.used(job):
            if name not in variables.STANDARD:
                unknown = f"<{element}> uses ${{{name}}}, which fails the job unless the site defines it"
                yield _FIELDS[element], f"{unknown}; {_variable_advice(name)}"
    for node in map(reading.parse, job.extensions):
        name = reading.local_name(node)
        if name == "softenv":
            yield "extensions", f"<softenv> has no effect; use <{WRAPPER}><setup>module load ...</setup></{WRAPPER}>"
        elif name not in gt4_extensions.NAMES and (node.tag == name or "/gram/job/description}" in str(node.tag)):
            ours = next((known for known in OUR_NAMES if known.lower() == name.lower()), None)
            advice = f"; wsgram's own is <{WRAPPER}><{ours}>" if ours else ""
            yield "extensions", f"the extension <{name}> is kept, but has no effect{advice}"
    for transfer in job.stage_out.transfers if job.stage_out else ():
        if transfer.destination.startswith("file:") and not transfer.source.startswith("file:"):
            yield "stage_out", f"<fileStageOut> copies from {quoted(transfer.source)}; are its two sides swapped?"


def _variable_advice(name: str) -> str:
    ending = "_" + name.upper()
    meant = next((known for known in variables.STANDARD if f"_{known}".endswith(ending)), None)
    return (f"did you mean ${{{meant}}}? Or " if meant else "") + f"write $${{{name}}} to pass it on as text"
