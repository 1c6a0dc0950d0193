"""RFT's requests: `fileStageIn`, `fileStageOut` and `fileCleanUp`."""

from typing import Any

from wsgram.formats.gram.encoding import Decoder, Encoder
from wsgram.formats.gram.endpoints import read_endpoint
from wsgram.model.staging import CleanUp, Deletion, FileRequest, Staging, Transfer, TransferOptions
from wsgram.model.vocabulary import DELETE_OPTIONS, TRANSFER_OPTIONS
from wsgram.wire import dom
from wsgram.wire.dom import Element
from wsgram.wire.endpoints import write_endpoint
from wsgram.wire.markup import Markup, element, joined, optional

_COMMON = ("concurrency", "maxAttempts", "finishBy", "transferCredentialEndpoint")
# RFT's own notes on a transfer's progress. Its schema allows them in a request, where they mean nothing.
_PROGRESS = ("transferId", "status", "attempts", "retry_time", "size")
_OPTIONS = {"rftOptions": TRANSFER_OPTIONS, "deleteOptions": DELETE_OPTIONS}


def read_staging(node: Element, texts: Decoder) -> Staging:
    report = texts.report
    parts = list(report.children(node, (*_COMMON, "transfer", "rftOptions", "allOrNone"), ("transfer",)))
    transfers = tuple(_transfer(part, texts) for name, part in parts if name == "transfer")
    all_or_none = any(report.value(part, dom.boolean) for name, part in parts if name == "allOrNone")
    return Staging(transfers, all_or_none, **_common(dict(parts), texts))


def read_clean_up(node: Element, texts: Decoder) -> CleanUp:
    parts = list(texts.report.children(node, (*_COMMON, "deletion", "deleteOptions"), ("deletion",)))
    deletions = tuple(_deletion(part, texts) for name, part in parts if name == "deletion")
    return CleanUp(deletions, **_common(dict(parts), texts))


def write_staging(tag: str, request: Staging, texts: Encoder) -> Markup:
    transfers = (
        element(
            "rft:transfer",
            element("rft:sourceUrl", texts.word(item.source)),
            element("rft:destinationUrl", texts.word(item.destination)),
            _write_options("rftOptions", item.options, texts),
        )
        for item in request.transfers
    )
    options = _write_options("rftOptions", request.options, texts)
    return element(
        tag, _write_common(request), *transfers, options, optional("rft:allOrNone", request.all_or_none or None)
    )


def write_clean_up(tag: str, request: CleanUp, texts: Encoder) -> Markup:
    deletions = (
        element(
            "rft:deletion",
            element("rft:file", texts.word(item.url)),
            _write_options("deleteOptions", item.options, texts),
        )
        for item in request.deletions
    )
    return element(tag, _write_common(request), *deletions, _write_options("deleteOptions", request.options, texts))


def _common(parts: dict[str, Element], texts: Decoder) -> dict[str, Any]:
    report, credential = texts.report, parts.get("transferCredentialEndpoint")
    return {
        "concurrency": _integer(parts, "concurrency", texts),
        "max_attempts": _integer(parts, "maxAttempts", texts),
        "finish_by": report.value(parts["finishBy"], dom.date_time) if "finishBy" in parts else None,
        "credential": None if credential is None else read_endpoint(credential, report),
        "options": _options(parts, texts),
    }


def _transfer(node: Element, texts: Decoder) -> Transfer:
    parts = _parts(node, ("sourceUrl", "destinationUrl", "rftOptions", "maxAttempts"), texts)
    source, destination = (_url(node, parts, name, texts) for name in ("sourceUrl", "destinationUrl"))
    return Transfer(source, destination, _options(parts, texts), _integer(parts, "maxAttempts", texts))


def _deletion(node: Element, texts: Decoder) -> Deletion:
    parts = _parts(node, ("file", "deleteOptions"), texts)
    return Deletion(_url(node, parts, "file", texts), _options(parts, texts))


def _parts(node: Element, valid: tuple[str, ...], texts: Decoder) -> dict[str, Element]:
    parts = dict(texts.report.children(node, valid + _PROGRESS))
    for name in _PROGRESS:
        if name in parts:
            texts.report.warn(parts[name], f"<{name}> is RFT's own note on a transfer, and has no effect")
    return parts


def _url(node: Element, parts: dict[str, Element], name: str, texts: Decoder) -> str:
    url = texts.word(parts[name]) if name in parts else ""
    if not url:
        texts.report.error(node, f"<{dom.local_name(node)}> needs a URL in <{name}>")
    return url or "file:"  # the description is refused, and this spares a second message


def _integer(parts: dict[str, Element], name: str, texts: Decoder) -> int | None:
    return texts.report.value(parts[name], dom.integer) if name in parts else None


def _options(parts: dict[str, Element], texts: Decoder) -> TransferOptions | None:
    holder = next((name for name in _OPTIONS if name in parts), None)
    if holder is None:
        return None
    known = {name: (field, kind) for name, field, kind in _OPTIONS[holder]}
    values: dict[str, Any] = {}
    for name, node in texts.report.children(parts[holder], known):
        field, kind = known[name]
        if kind is str:
            values[field] = texts.word(node) or None
        else:
            values[field] = texts.report.value(node, dom.boolean if kind is bool else dom.integer)
    return TransferOptions(**values)


def _write_common(request: FileRequest) -> Markup:
    return joined(
        [
            optional("rft:concurrency", request.concurrency),
            optional("rft:maxAttempts", request.max_attempts),
            optional("rft:finishBy", request.finish_by),
            write_endpoint("rft:transferCredentialEndpoint", request.credential) if request.credential else None,
        ]
    )


def _write_options(holder: str, options: TransferOptions | None, texts: Encoder) -> Markup | None:
    if options is None:
        return None
    values = ((name, getattr(options, field)) for name, field, _ in _OPTIONS[holder])
    return element(
        f"rft:{holder}",
        *(optional(f"rft:{name}", texts.word(value) if isinstance(value, str) else value) for name, value in values),
    )
