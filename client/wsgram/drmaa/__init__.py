"""DRMAA 1.0 for Python. `wsgram drmaa-library` gives the C binding."""

from wsgram.drmaa.control import Action, JobState
from wsgram.drmaa.errors import DrmaaError, ErrorCode
from wsgram.drmaa.outcome import JobInfo
from wsgram.drmaa.paths import HOME_DIRECTORY, INDEX, WORKING_DIRECTORY
from wsgram.drmaa.session import IMPLEMENTATION, VERSION, Session
from wsgram.drmaa.session_jobs import SESSION_ALL, SESSION_ANY
from wsgram.drmaa.template import JobTemplate

__all__ = [
    "HOME_DIRECTORY",
    "IMPLEMENTATION",
    "INDEX",
    "SESSION_ALL",
    "SESSION_ANY",
    "VERSION",
    "WORKING_DIRECTORY",
    "Action",
    "DrmaaError",
    "ErrorCode",
    "JobInfo",
    "JobState",
    "JobTemplate",
    "Session",
]
