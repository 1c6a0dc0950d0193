"""A job's `setup` lines: a shell runs them and then becomes the program.

An exit status cannot tell a failed line from the program's own exit, so the shell keeps its progress in a file.
"""

import errno
import shlex
from collections.abc import Sequence
from pathlib import Path

from wsgram.model.description import JobDescription
from wsgram.model.faults import JobFault
from wsgram_service.agent.fork.faults import bad_path, not_started

_DONE = "done"
_NO_PROGRAM = "exec"
#: `module` is a function from the site's profile. The job's own variables and directory outlast the profile's.
_PROLOGUE = """\
wsgram_setup() { eval "$1"; }
if [ -r /etc/profile ]; then
    wsgram_given=$(export -p) wsgram_directory=$PWD
    wsgram_setup 'command . /etc/profile' </dev/null >/dev/null 2>&1
    eval "$wsgram_given" 2>/dev/null
    cd "$wsgram_directory" || exit
fi"""


def command(job: JobDescription, progress: Path, words: Sequence[str]) -> list[str]:
    """`words` are the shell's arguments, never part of its script; inside a function a line cannot change them."""
    file = shlex.quote(str(progress))
    script = [_PROLOGUE]
    for number, line in enumerate(job.setup, 1):
        script += [f"echo {number} >| {file} || exit", f"wsgram_setup {shlex.quote(line)} </dev/null || exit"]
    if job.library_path:
        libraries = shlex.quote(":".join(job.library_path))
        script.append(f'export LD_LIBRARY_PATH="${{LD_LIBRARY_PATH:+$LD_LIBRARY_PATH:}}"{libraries}')
    script += [
        f"echo {_DONE} >| {file} || exit",
        f"trap {shlex.quote(f'echo {_NO_PROGRAM} >| {file}')} EXIT",
        'exec "$@"',
    ]
    return ["/bin/sh", "-c", "\n".join(script), "setup", *words]


def fault(lines: Sequence[str], progress: Path, program: str, code: int) -> JobFault | None:
    """Why the shell, which has exited with `code`, did not become the program."""
    try:
        reached = progress.read_text(errors="replace").strip()
    except OSError as error:
        return not_started("setup", f"cannot tell whether the <setup> lines worked: {error}").fault
    if reached == _DONE:
        return None
    if reached == _NO_PROGRAM:
        return bad_path("executable", program, errno.ENOENT if code == 127 else errno.EACCES).fault
    line = {str(number): f'line {number}, "{text}",' for number, text in enumerate(lines, 1)}.get(reached, "shell")
    return not_started("setup", f"the <setup> {line} ended with status {code}, so the program was not run").fault
