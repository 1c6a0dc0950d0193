"""HASH.signing_policy: the subjects that a CA may vouch for, so that one CA cannot issue another's users."""

import re
import shlex
from pathlib import Path

from wsgram.gsi.subjects import normal_subject
from wsgram.model.errors import CredentialError


def read_policy(path: Path, authority: str) -> re.Pattern[str]:
    """A pattern that matches the whole of each subject that `authority` may sign."""
    try:
        words = shlex.split(path.read_text(encoding="utf-8-sig", errors="surrogateescape"), comments=True)
        globs = _globs(words, authority)
    except OSError as error:
        raise CredentialError(f"cannot read {path}, so its CA is not trusted: {error.strerror}") from error
    except ValueError as error:
        raise CredentialError(f"{path} is not a signing policy, so its CA is not trusted: {error}") from error
    if not globs:
        raise CredentialError(f"{path} lets {authority} sign nothing, so that CA is not trusted")
    patterns = (re.escape(glob).replace(r"\*", ".*").replace(r"\?", ".") for glob in globs)
    return re.compile("|".join(patterns), re.IGNORECASE | re.ASCII)


def _globs(words: list[str], authority: str) -> list[str]:
    if len(words) % 3:
        raise ValueError("each line must have three words, as in `pos_rights globus CA:sign`")
    globs: list[str] = []
    ours = may_sign = False
    for keyword, value in zip(words[::3], words[2::3], strict=True):
        match keyword.lower():
            case "access_id_ca":
                ours, may_sign = normal_subject(value).lower() == authority.lower(), False
            case "pos_rights":
                may_sign = value.lower() == "ca:sign"
            case "cond_subjects" if ours and may_sign:
                listed = re.findall(r'"([^"]*)"', value) if '"' in value else [value]
                globs += (normal_subject(glob) if re.match(r"/\w+=", glob) else glob for glob in listed)
            case "cond_subjects":
                pass
            case _:
                raise ValueError(f"{keyword!r} is not supported")
    return globs
