"""A job's `setup` lines: a shell runs them and then becomes the program.

An exit status cannot tell a failed line from the program's own exit, so the shell keeps its progress in the first line
of a file. It overwrites that in place, which needs no free space.
"""

import errno
import os
import shlex
import shutil
from collections.abc import Sequence
from pathlib import Path

from wsgram.model.description import JobDescription
from wsgram.model.faults import JobFault
from wsgram_service.fork import programs
from wsgram_service.tasks.faults import LaunchError, bad_path, not_started

BEGUN = "shell"
_PROFILE = "profile"
_DONE = "done"
_NO_PROGRAM = "exec"
#: `module` is a function from the site's profile. The job's own variables, directory and umask outlast the profile's.
#: A script that is sourced sees no arguments, as at a prompt.
_PROLOGUE = """\
wsgram_setup() { eval "set --; $1"; }
if [ -r /etc/profile ]; then
    wsgram_given=$(export -p) wsgram_directory=$PWD wsgram_umask=$(umask)
    wsgram_setup 'command . /etc/profile' </dev/null >/dev/null 2>&1
    eval "$wsgram_given" 2>/dev/null
    umask "$wsgram_umask"
    cd "$wsgram_directory" || exit
fi"""


def shell(path: str) -> str:
    """People write these lines for bash, with `source`."""
    return shutil.which("bash", path=f"/bin:/usr/bin:{path}") or "/bin/sh"


def arguments(job: JobDescription, progress: Path, argv: Sequence[str]) -> list[str]:
    """For the shell. `argv` is never part of its script, and inside a function a line cannot change it."""

    def reach(point: object) -> str:
        return f"echo {point} 1<> {shlex.quote(str(progress))}"

    script = [reach(_PROFILE), _PROLOGUE]
    for number, line in enumerate(job.setup, 1):
        script += [f"{reach(number)} || exit", f"wsgram_setup {shlex.quote(line)} </dev/null || exit"]
    if job.library_path:
        libraries = shlex.quote(":".join(job.library_path))
        script.append(f'export LD_LIBRARY_PATH="${{LD_LIBRARY_PATH:+$LD_LIBRARY_PATH:}}"{libraries}')
    script += [
        f"{reach(_DONE)} || exit",
        f"trap {shlex.quote(reach(_NO_PROGRAM))} EXIT",
        # Otherwise bash would not run that trap when the program cannot be executed.
        '[ -z "${BASH_VERSION-}" ] || { set +e; shopt -s execfail; }',
        'exec "$@"',
    ]
    return ["-c", "\n".join(script), "setup", *argv]


def fault(job: JobDescription, progress: Path, code: int) -> JobFault | None:
    """Why the shell, which has exited with `code`, did not become the program."""
    try:
        reached = progress.read_text(errors="replace").partition("\n")[0]
    except OSError as error:
        return not_started("setup", f"cannot tell whether the <setup> lines worked: {error}").fault
    if reached == _DONE:
        return None
    if reached == _NO_PROGRAM:
        return _no_program(job, code).fault
    parts = {str(number): f'the <setup> line {number}, "{text}",' for number, text in enumerate(job.setup, 1)}
    parts[_PROFILE] = "/etc/profile, which is read before the <setup> lines,"
    part = parts.get(reached, "the <setup> shell")
    return not_started("setup", f"{part} ended with status {code}, so the program was not run").fault


def _no_program(job: JobDescription, code: int) -> LaunchError:
    name, directory = job.executable or "", job.directory or "/"
    path = os.path.join(directory, name)
    if not os.path.exists(path):
        return bad_path("executable", name, errno.ENOENT if code == 127 else errno.EACCES)
    try:
        programs.check(path, directory)
    except LaunchError as error:
        return error
    return programs.failure(job, path, errno.ENOENT if code == 127 else errno.ENOEXEC)
