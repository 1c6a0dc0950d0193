"""File systems that fill, or turn read-only. Needs root."""

import os
import subprocess
from contextlib import contextmanager, suppress

from tests.support import needs


@contextmanager
def small_disk(folder, megabytes=8):
    needs.root()
    folder.mkdir(parents=True, exist_ok=True)
    words = ["mount", "-t", "tmpfs", "-o", f"size={megabytes}m,mode=700", "tmpfs", folder]
    if (mounted := subprocess.run(words, capture_output=True)).returncode:
        needs.missing(f"cannot mount a tmpfs: {mounted.stderr.decode()}")
    try:
        yield
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


@contextmanager
def full(folder, but=0):
    try:
        with suppress(OSError), (folder / "filler").open("wb", buffering=0) as filler:
            while True:
                filler.write(bytes(2**16))
        if but:
            os.truncate(filler.name, os.path.getsize(filler.name) - but)
        yield
    finally:
        (folder / "filler").unlink()


@contextmanager
def read_only(disk):
    subprocess.run(["mount", "-o", "remount,ro", disk], check=True)
    try:
        yield
    finally:
        subprocess.run(["mount", "-o", "remount,rw", disk], check=True)
