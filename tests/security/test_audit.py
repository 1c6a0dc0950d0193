import contextlib
import json
import subprocess
import sys

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from wsgram.model.errors import WsgramError
from wsgram_service.security.audit import AuditLog


@given(st.text(st.characters()))
@example('x"}\n{"subject":"/CN=Other\u2028\x1b[2J\x7f\udcff')
def test_any_text_stays_one_field_of_one_line(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "audit-text.log"
    path.unlink(missing_ok=True)
    with contextlib.closing(AuditLog(path)) as log:
        log.record(subject=text, absent=None, time="never")
    (line,) = path.read_text().splitlines()
    assert line.isascii() and line.isprintable()
    entry = json.loads(line)
    assert entry.pop("time").endswith("+00:00")
    assert entry == {"v": 1, "subject": json.loads(json.dumps(text))}
    assert path.stat().st_mode & 0o777 == 0o600


def test_rotation(tmp_path):
    path = tmp_path / "logs" / "audit.log"
    with pytest.raises(WsgramError, match="cannot open the audit log"):
        AuditLog(path)
    path.parent.mkdir()
    with contextlib.closing(AuditLog(path)) as log:
        path.parent.rename(tmp_path / "old")
        log.reopen()
        log.record(n=1)
        path.parent.mkdir()
        log.reopen()
        log.record(n=2, text="x" * 10**6)
    assert json.loads((tmp_path / "old" / "audit.log").read_text())["n"] == 1
    assert json.loads(path.read_text())["text"].endswith("x... (1000000 characters)")


def test_a_full_disk_loses_lines_but_counts_them(tmp_path):
    program = """
import resource, sys
from wsgram_service.security.audit import AuditLog
log = AuditLog(sys.argv[1])
before = resource.getrlimit(resource.RLIMIT_FSIZE)
resource.setrlimit(resource.RLIMIT_FSIZE, (20, before[1]))
log.record(n=1)
log.record(n=2)
resource.setrlimit(resource.RLIMIT_FSIZE, before)
log.record(n=3)
"""
    done = subprocess.run([sys.executable, "-c", program, tmp_path / "log"], capture_output=True, text=True, check=True)
    torn, whole = (tmp_path / "log").read_text().splitlines()
    assert len(torn) == 20
    assert (json.loads(whole)["lost"], json.loads(whole)["n"]) == (2, 3)
    assert done.stderr.count("cannot write to the audit log") == 1


def test_strangers_cannot_fill_the_disk_or_crowd_out_a_user(tmp_path):
    now = [0.0]
    with contextlib.closing(AuditLog(tmp_path / "log", clock=lambda: now[0])) as log:
        for _ in range(100):
            log.record(refused="no certificate")
        log.record(subject="/CN=Alice", refused="no such job")
        now[0] += 60
        log.record(refused="no certificate")
    entries = [json.loads(line) for line in (tmp_path / "log").read_text().splitlines()]
    assert [entry.get("skipped") for entry in entries] == [None] * 60 + [40, None]
    assert entries[60]["subject"] == "/CN=Alice"
