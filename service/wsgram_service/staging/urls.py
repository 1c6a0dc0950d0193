"""The URLs and options of a job's staging, and what can be known to be wrong with them before it runs. No I/O."""

import os
import re
from dataclasses import dataclass, fields, replace
from urllib.parse import quote, unquote, urlsplit

from wsgram.model.description import JobDescription
from wsgram.model.faults import FaultKind, JobFault
from wsgram.model.staging import CleanUp, Deletion, Staging, Transfer, TransferOptions

_PORTS = {"http": 80, "https": 443, "gsiftp": 2811}
_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+.-]*):(.*)", re.DOTALL)
_HOST = re.compile(r"[a-z0-9_.-]+|[0-9a-f:.]+(%\w+)?")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_STRAY_PERCENT = re.compile(r"%(?![0-9A-Fa-f]{2})")


class UrlError(ValueError):
    """The message says what is wrong without repeating the URL, which may hold a secret."""


@dataclass(frozen=True, slots=True)
class Location:
    """A URL, taken apart."""

    scheme: str
    #: For http(s), as it is sent. Otherwise decoded, and with no `.`, run of slashes or slash at the end.
    path: str
    folder: bool = False  # it was written with a slash at the end
    host: str = ""
    port: int = 0
    query: str = ""
    user: str | None = None
    password: str | None = None

    @property
    def local(self) -> bool:
        return self.scheme == "file"

    @property
    def web(self) -> bool:
        return self.scheme in {"http", "https"}

    @property
    def grid(self) -> bool:
        return self.scheme == "gsiftp"

    @property
    def name(self) -> str:
        name = self.path.rstrip("/").rpartition("/")[2]
        return _decoded(name) if self.web else name

    @property
    def parent(self) -> "Location":
        return replace(self, path=self.path.rstrip("/").rpartition("/")[0] or "/", folder=False)

    @property
    def authority(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return host if self.port == _PORTS.get(self.scheme, 0) else f"{host}:{self.port}"

    def child(self, relative: str) -> "Location":
        if not relative:
            return self
        tail = quote(os.fsencode(relative)) if self.web else relative
        return replace(self, path=f"{self.path.rstrip('/')}/{tail}", folder=False)

    def holds(self, other: "Location") -> bool:
        """Whether `other` is this or is under it, as far as their spelling tells."""
        same_server = (self.scheme, self.host, self.port) == (other.scheme, other.host, other.port)
        return same_server and f"{other.path}/".startswith(f"{self.path.rstrip('/')}/")

    def __str__(self) -> str:
        return printable(self.path if self.local else f"{self.scheme}://{self.authority}{self.path}")


def parse(url: str) -> Location:
    """Raises UrlError. Blanks and runs of slashes are allowed, since variables bring them in."""
    found = _SCHEME.fullmatch(url.strip())
    if not found:
        raise UrlError("it is not a URL; write a path as file:///PATH")
    scheme, rest = found[1].lower(), found[2]
    if scheme != "file" and scheme not in _PORTS:
        raise UrlError(f"{scheme}: is not offered; use file:, http:, https: or gsiftp:")
    try:
        return _local(rest) if scheme == "file" else _remote(scheme, rest)
    except UnicodeError:
        raise UrlError("it has a character that a URL cannot hold") from None


def shown(url: str) -> str:
    """`url` for a message, without the parts that can be secret: the user, the password and the query."""
    url = url.strip()
    if not url.lower().startswith("file:"):
        try:
            parse(url)
            login = r"(?<=//)[^/?#]*@"
        except UrlError:  # such as a password with a slash in it
            login = r"(?s)(?<=//).*@|^[^/]*@"
        url = re.sub(r"(?s)([?#]).+", r"\1***", re.sub(login, "***@", url, count=1))
    return printable(url)


def printable(text: str) -> str:
    """`text` as one line that XML and a terminal can carry."""
    return "".join(letter if letter.isprintable() else _escaped(letter) for letter in text)


def _escaped(letter: str) -> str:
    return quote(letter, errors="surrogateescape" if "\udc80" <= letter <= "\udcff" else "surrogatepass")


def requests(description: JobDescription) -> dict[str, Staging | CleanUp]:
    """The job's requests, by their element."""
    found = {
        "fileStageIn": description.stage_in,
        "fileStageOut": description.stage_out,
        "fileCleanUp": description.clean_up,
    }
    return {element: request for element, request in found.items() if request}


def entries(request: Staging | CleanUp) -> tuple[Transfer | Deletion, ...]:
    return request.transfers if isinstance(request, Staging) else request.deletions


def options_of(request: Staging | CleanUp, entry: Transfer | Deletion) -> TransferOptions:
    own = entry.options or TransferOptions()
    given = {field.name: value for field in fields(own) if (value := getattr(own, field.name)) is not None}
    return replace(request.options or TransferOptions(), **given)


def fault(element: str, entry: Transfer | Deletion, cause: str, kind: FaultKind = FaultKind.STAGING) -> JobFault:
    if isinstance(entry, Deletion):
        source, destination = shown(entry.url), None
        action = f"delete {source}"
    else:
        source, destination = shown(entry.source), shown(entry.destination)
        action = f"copy {source} to {destination}"
    description = f"<{element}> cannot {action}: {printable(cause)}"
    return JobFault(kind, description, attribute=element, source=source, destination=destination)


def check(description: JobDescription) -> JobFault | None:
    """The first fault that is certain to come from the staging of a job whose variables are resolved."""
    for element, request in requests(description).items():
        delegated = bool(request.credential or description.staging_credential or description.job_credential)
        if found := check_request(element, request, delegated):
            return found
    return None


def check_request(element: str, request: Staging | CleanUp, delegated: bool) -> JobFault | None:
    for entry in entries(request):
        urls = (entry.source, entry.destination) if isinstance(entry, Transfer) else (entry.url,)
        places = []
        for url, side in zip(urls, ("sourceUrl", "destinationUrl") if len(urls) == 2 else ("file",), strict=True):
            try:
                places.append(parse(url))
            except UrlError as error:
                return fault(element, entry, f"<{side}> is malformed: {error}", FaultKind.SERVICE_LEVEL_AGREEMENT)
        if cause := _bad_option(request, entry, places):
            return fault(element, entry, cause, FaultKind.SERVICE_LEVEL_AGREEMENT)
        if cause := _impossible(places, delegated):
            return fault(element, entry, cause)
    return None


def _impossible(places: list[Location], delegated: bool) -> str | None:
    first, last = places[0], places[-1]
    if not delegated and (first.grid or last.grid):
        return "gsiftp: needs a delegated credential, and the job has none; delegate one with `wsgram delegate`"
    if len(places) == 1:
        if first.name in {"", ".", ".."} or (first.grid and re.fullmatch("/~[^/]*", first.path)):
            return "a root folder, a home folder and a path that ends in .. are never deleted"
    elif first.web and first.folder:
        return "HTTP cannot list a folder; name each file in a <transfer> of its own"
    elif last.folder and not first.folder and (first.name in {"", ".", ".."} or re.search("[/\0]", first.name)):
        return "the source has no name that a file can take; put one at the end of <destinationUrl>"
    return None


def _bad_option(request: Staging | CleanUp, entry: Transfer | Deletion, places: list[Location]) -> str | None:
    options = options_of(request, entry)
    numbers = (
        ("concurrency", request.concurrency),
        ("maxAttempts", request.max_attempts),
        ("maxAttempts", entry.max_attempts if isinstance(entry, Transfer) else None),
        ("blockSize", options.block_size),
        ("tcpBufferSize", options.tcp_buffer_size),
        ("parallelStreams", options.parallel_streams),
    )
    for name, number in numbers:
        if number is not None and not 0 <= number < 2**31:
            return f"<{name}> must be from 0 to {2**31 - 1}, not {number}"
    only_web = any(place.web for place in places) and not any(place.grid for place in places)
    for name, text, refused in (
        ("subjectName", options.subject_name, only_web),
        ("userName", options.user_name, only_web),
        ("sourceSubjectName", options.source_subject_name, places[0].web),
        ("destinationSubjectName", options.destination_subject_name, places[-1].web),
    ):
        if text and refused:
            return f"<{name}> is for gsiftp: and cannot be honoured over HTTP; remove it"
        if text and _CONTROL.search(text):
            return f"<{name}> has a control character"
    if only_web and options.binary is False:
        return "HTTP has no ASCII mode; remove <binary>"
    return None


def _local(rest: str) -> Location:
    if rest.startswith("//"):
        host, slash, path = rest[2:].partition("/")
        if host.lower() not in {"", "localhost"}:
            raise UrlError("a file: URL takes no host; write file:///PATH, with three slashes")
        rest = slash + path
    if not rest.startswith("/"):
        raise UrlError("a file: URL needs an absolute path, as in file:///${GLOBUS_USER_HOME}/PATH")
    return Location("file", _tidy(rest), rest.endswith("/"))


def _remote(scheme: str, rest: str) -> Location:
    if _CONTROL.search(rest):
        raise UrlError("it has a control character")
    try:
        parts = urlsplit(f"{scheme}:{rest}")
        host, port = (parts.hostname or "").encode("idna").decode(), parts.port
    except ValueError:
        raise UrlError("its host or port is not valid") from None
    if not _HOST.fullmatch(host) or port == 0:
        raise UrlError(f"it needs a valid host, as in {scheme}://HOST/PATH")
    user, password = (text if text is None else _decoded(text) for text in (parts.username, parts.password))
    server = Location(scheme, "/", host=host, port=port or _PORTS[scheme], user=user, password=password)
    if server.web:
        path = _encoded(re.sub("^/*", "/", parts.path, count=1))
        return replace(server, path=path, folder=path.endswith("/") and not parts.query, query=_encoded(parts.query))
    written = rest[2 + len(parts.netloc) :]  # FTP has no query: `?` and `#` are part of a name
    path = _tidy(written)
    if _CONTROL.search(f"{path}{user}{password}"):
        raise UrlError("GridFTP cannot carry a control character")
    return replace(server, path=path, folder=written.endswith("/"))


def _tidy(written: str) -> str:
    path = _decoded(written)
    if b"\0" in os.fsencode(path):
        raise UrlError("a path cannot hold %00")
    return "/" + "/".join(part for part in path.split("/") if part not in {"", "."})


def _decoded(text: str) -> str:
    return unquote(text, errors="surrogateescape")


def _encoded(text: str) -> str:
    """What is already encoded stays as it is, since a signature may cover it."""
    return quote(_STRAY_PERCENT.sub("%25", text), safe="%/:?@!$&'()*+,;=[]", errors="surrogateescape")
