"""`wsgram` with faults that no outsider can cause: python faulty.py FOLDER serve ...

A file FOLDER/fail/NAME that says "sqlite N" or "bug N" lets N calls of the store's function NAME pass. The next
raises an error of that kind, and the file is removed.
"""

import sqlite3
import sys
from pathlib import Path

from wsgram_service.commands import serve
from wsgram_service.store import jobs, subscriptions


def failing(module, name):
    original, order = getattr(module, name), Path(sys.argv[1], "fail", name)

    def call(*arguments):
        if order.exists():
            kind, skipped = order.read_text().split()
            if int(skipped):
                order.write_text(f"{kind} {int(skipped) - 1}")
            else:
                order.unlink()
                raise sqlite3.OperationalError("disk I/O error") if kind == "sqlite" else ZeroDivisionError()
        return original(*arguments)

    setattr(module, name, call)


for name in ("outcomes", "expired", "descriptions", "earliest"):
    failing(jobs, name)
failing(subscriptions, "outbox")
sys.exit(serve.main(sys.argv[3:]))
