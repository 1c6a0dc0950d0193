"""The element of GRAM XML for each field of a job. Messages about any format use these names."""

from enum import Enum, auto
from typing import NamedTuple


class Kind(Enum):
    WORD = auto()  # text that is trimmed
    TEXT = auto()  # text that is not
    NUMBER = auto()
    MINUTES = auto()  # the field holds seconds
    FLAG = auto()
    MOMENT = auto()
    STATE = auto()
    JOB_TYPE = auto()
    ENDPOINT = auto()
    ENVIRONMENT = auto()
    STAGING = auto()
    CLEAN_UP = auto()
    NAMED = auto()  # a `name` attribute and text
    DEPENDENCY = auto()
    RANGE = auto()
    LIMIT = auto()
    MASK = auto()  # octal digits


class Term(NamedTuple):
    tag: str
    field: str
    kind: Kind
    repeats: bool = False

    @property
    def name(self) -> str:
        return self.tag.partition(":")[2]


#: In the order of GT4.0's schema.
STANDARD = (
    Term("desc:factoryEndpoint", "factory", Kind.ENDPOINT),
    Term("desc:jobCredentialEndpoint", "job_credential", Kind.ENDPOINT),
    Term("desc:stagingCredentialEndpoint", "staging_credential", Kind.ENDPOINT),
    Term("types:localUserId", "local_user_id", Kind.WORD),
    Term("types:holdState", "hold_state", Kind.STATE),
    Term("desc:executable", "executable", Kind.WORD),
    Term("desc:directory", "directory", Kind.WORD),
    Term("desc:argument", "arguments", Kind.TEXT, repeats=True),
    Term("desc:environment", "environment", Kind.ENVIRONMENT, repeats=True),
    Term("desc:stdin", "stdin", Kind.WORD),
    Term("desc:stdout", "stdout", Kind.WORD),
    Term("desc:stderr", "stderr", Kind.WORD),
    Term("desc:count", "count", Kind.NUMBER),
    Term("desc:libraryPath", "library_path", Kind.WORD, repeats=True),
    Term("desc:hostCount", "host_count", Kind.NUMBER),
    Term("desc:project", "project", Kind.WORD),
    Term("desc:queue", "queue", Kind.WORD),
    Term("desc:maxTime", "max_seconds", Kind.MINUTES),
    Term("desc:maxWallTime", "max_wall_seconds", Kind.MINUTES),
    Term("desc:maxCpuTime", "max_cpu_seconds", Kind.MINUTES),
    Term("desc:maxMemory", "max_memory_mb", Kind.NUMBER),
    Term("desc:minMemory", "min_memory_mb", Kind.NUMBER),
    Term("desc:jobType", "job_type", Kind.JOB_TYPE),
    Term("desc:fileStageIn", "stage_in", Kind.STAGING),
    Term("desc:fileStageOut", "stage_out", Kind.STAGING),
    Term("desc:fileCleanUp", "clean_up", Kind.CLEAN_UP),
)

EXTENSIONS = (
    Term("wg:jobName", "name", Kind.WORD),
    Term("wg:label", "label", Kind.WORD),
    Term("wg:after", "after", Kind.DEPENDENCY, repeats=True),
    Term("wg:array", "array", Kind.RANGE),
    Term("wg:cpusPerProcess", "cpus_per_process", Kind.NUMBER),
    Term("wg:gpus", "gpus", Kind.NUMBER),
    Term("wg:hostName", "host_names", Kind.WORD, repeats=True),
    Term("wg:hostType", "host_type", Kind.WORD),
    Term("wg:processesPerHost", "processes_per_host", Kind.NUMBER),
    Term("wg:setup", "setup", Kind.TEXT, repeats=True),
    Term("wg:native", "native", Kind.WORD, repeats=True),
    Term("wg:condorSubmit", "condor_submit", Kind.NAMED, repeats=True),
    Term("wg:category", "category", Kind.WORD),
    Term("wg:rerun", "rerun", Kind.FLAG),
    Term("wg:queueHold", "queue_hold", Kind.FLAG),
    Term("wg:startTime", "start_time", Kind.MOMENT),
    Term("wg:deadline", "deadline", Kind.MOMENT),
    Term("wg:softWallSeconds", "soft_wall_seconds", Kind.NUMBER),
    Term("wg:resourceLimit", "resource_limits", Kind.LIMIT, repeats=True),
    Term("wg:umask", "umask", Kind.MASK),
    Term("wg:joinOutput", "join_output", Kind.FLAG),
    Term("wg:email", "emails", Kind.WORD, repeats=True),
    Term("wg:workspace", "workspace", Kind.FLAG),
    Term("wg:sharedWorkspace", "shared_workspace", Kind.FLAG),
    Term("wg:awaitsUpload", "awaits_upload", Kind.FLAG),
    Term("wg:outputPath", "outputs", Kind.WORD, repeats=True),
    Term("wg:record", "records", Kind.NAMED, repeats=True),
)

#: The extension that holds a limit which is not a whole number of minutes.
EXACT_SECONDS = {"max_seconds": "maxSeconds", "max_wall_seconds": "maxWallSeconds", "max_cpu_seconds": "maxCpuSeconds"}

#: Inside `<extensions>`, this element stands in for wsgram's namespace.
WRAPPER = "wsgram"

TERMS = {term.field: term for term in (*STANDARD, *EXTENSIONS)}
ELEMENTS = {field: term.name for field, term in TERMS.items()} | {"extensions": "extensions"}
FIELDS = {name: field for field, name in ELEMENTS.items()}

#: The value of a resource limit that lifts it, as RLIM_INFINITY does.
UNLIMITED = -1

#: RFT's options in the order of its schema: element, field and type.
TRANSFER_OPTIONS: tuple[tuple[str, str, type], ...] = (
    ("binary", "binary", bool),
    ("blockSize", "block_size", int),
    ("tcpBufferSize", "tcp_buffer_size", int),
    ("notpt", "notpt", bool),
    ("parallelStreams", "parallel_streams", int),
    ("dcau", "dcau", bool),
    ("subjectName", "subject_name", str),
    ("destinationSubjectName", "destination_subject_name", str),
    ("sourceSubjectName", "source_subject_name", str),
    ("userName", "user_name", str),
    ("ignoreFilePermErr", "ignore_file_perm_err", bool),
)
DELETE_OPTIONS = tuple(option for option in TRANSFER_OPTIONS if option[0] in {"subjectName", "userName"})
