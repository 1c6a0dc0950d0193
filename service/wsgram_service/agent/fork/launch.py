"""From a description to running processes: paths, environment and streams."""

import errno
import os
import resource
import shutil
import stat
import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from wsgram.model.description import JobType
from wsgram.model.faults import JobFault
from wsgram_service.agent.fork import features, processes, setup_lines
from wsgram_service.agent.fork.faults import bad_path, bad_value, not_started, unsupported
from wsgram_service.agent.protocol import Output, Task
from wsgram_service.agent.runner import Host

_MPI_LAUNCHER = ("mpirun", "-np", "{count}")
#: Each kind of launcher gives the rank in a variable of its own.
_WITH_MPI_RANK = (
    "/bin/sh",
    "-c",
    'WSGRAM_RANK=${PMIX_RANK:-${OMPI_COMM_WORLD_RANK:-${PMI_RANK:-0}}}; export WSGRAM_RANK; exec "$0" "$@"',
)
_APPEND = os.O_WRONLY | os.O_CREAT | os.O_APPEND


class Launch:
    def __init__(self, host: Host, task: Task) -> None:
        self.stdout: Output | None = None
        self.stderr: Output | None = None
        self._host = host
        self._task = task
        self._job = task.description
        self._directory = self._job.directory or "/"
        self._folder: Path | None = None

    def start(self, mark: int) -> Iterator[int]:
        """Yields the pid of each process as it starts. Raises LaunchError."""
        job = self._job
        opened: list[int] = []
        try:
            if job.workspace:
                self._spool()
            self._check_directory()
            stdout, self.stdout = self._open_output("stdout", job.stdout)
            opened.append(stdout)
            if not job.join_output:
                stderr, self.stderr = self._open_output("stderr", job.stderr)
                opened.append(stderr)
            environment = self._environment()
            program, words = self._command(environment["PATH"])
            for rank in range(1 if job.job_type is JobType.MPI else job.processes):
                if job.job_type is not JobType.MPI:
                    environment["WSGRAM_RANK"] = str(rank)
                with processes.marking(mark + rank):
                    pid = self._spawn(program, words, environment, rank, stdout, opened[-1])
                yield pid
        except ValueError:
            element = self._unfit_element()
            why = (
                f'<{element}> has a NUL, half a surrogate pair, or "=" in a variable\'s name; no program can take that'
            )
            raise bad_value(element, why) from None
        finally:
            for fd in opened:
                os.close(fd)

    def setup_fault(self, rank: int, code: int) -> JobFault | None:
        if not self._job.setup:
            return None
        return setup_lines.fault(self._job.setup, self._progress(rank), self._job.executable or "", code)

    def _spawn(self, program: str, words: list[str], env: dict[str, str], rank: int, stdout: int, stderr: int) -> int:
        if self._job.setup:
            words = setup_lines.command(self._job, self._progress(rank), words)
            program = words[0]
        limits = features.resource_limits(self._job)
        stdin = self._open("stdin", os.path.join(self._directory, self._job.stdin or os.devnull), os.O_RDONLY)
        try:
            if self._job.stdin and stat.S_ISDIR(os.fstat(stdin).st_mode):
                raise bad_path("stdin", os.path.join(self._directory, self._job.stdin), errno.EISDIR)
            child = subprocess.Popen(
                words,
                executable=program,
                env=env,
                cwd=self._directory,
                stdin=stdin,
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
                preexec_fn=partial(_set_limits, limits) if limits else None,  # it rules out the faster vfork
            )
        except OSError as error:
            advice = {errno.ENOENT: "; check its #! line", errno.ENOEXEC: "; a script needs a #! line"}
            why = f'cannot start <executable> "{program}": {error.strerror}{advice.get(error.errno or 0, "")}'
            raise not_started("executable", why) from None
        except subprocess.SubprocessError:
            raise bad_value("resourceLimit", "the system refused a <resourceLimit>") from None
        finally:
            os.close(stdin)
        child.returncode = 0  # or else `subprocess` would wait for it, and take its status from the reaper
        return child.pid

    def _spool(self) -> Path:
        try:
            self._folder = self._folder or self._host.folder(self._task.job)
        except OSError as error:
            raise not_started(
                "directory", f"cannot make {error.filename}: {error.strerror}; service.spool_dir can move the spool"
            ) from None
        return self._folder

    def _progress(self, rank: int) -> Path:
        return self._spool() / f"setup.{rank}"

    def _check_directory(self) -> None:
        try:
            os.stat(self._directory + "/.")  # which also needs the right to enter it
        except OSError as error:
            raise bad_path("directory", self._directory, error.errno) from None

    def _open_output(self, element: str, name: str | None) -> tuple[int, Output | None]:
        path = os.path.join(self._directory, name) if name else f"{self._spool()}/{element}"
        fd = self._open(element, path, _APPEND)
        found = os.fstat(fd)
        return fd, Output(path, found.st_size) if stat.S_ISREG(found.st_mode) else None

    def _open(self, element: str, path: str, flags: int) -> int:
        try:
            # Without O_NONBLOCK, a FIFO would hold up the agent until its other end is opened.
            fd = os.open(path, flags | os.O_NONBLOCK | os.O_NOCTTY, 0o666)
        except OSError as error:
            raise bad_path(element, path, error.errno) from None
        os.set_blocking(fd, True)
        return fd

    def _environment(self) -> dict[str, str]:
        job = self._job
        environment = {"PATH": self._host.settings.path, **job.variables, "WSGRAM_COUNT": str(job.processes)}
        if job.library_path and not job.setup:
            folders = filter(None, (environment.get("LD_LIBRARY_PATH"), *job.library_path))
            environment["LD_LIBRARY_PATH"] = ":".join(folders)
        if "" in environment:
            raise bad_value("environment", "a variable in <environment> has no name")
        return environment

    def _command(self, path: str) -> tuple[str, list[str]]:
        """The file to execute, and its argv."""
        job = self._job
        name = job.executable or ""
        program = os.path.join(self._directory, name)
        bare = "/" not in name and not os.path.isfile(program)
        if not job.setup:  # which can change PATH, or even build the program
            program = (bare and self._which(name, path)) or program
            _check_executable(program, f"; nor is it in the job's PATH, {path}" if bare else "")
        if job.job_type is not JobType.MPI:
            return program, [name if bare else program, *job.arguments]
        settings = self._host.settings.managers.get(self._task.manager)
        template = settings.mpi_launcher if settings and settings.mpi_launcher else _MPI_LAUNCHER
        launcher = [word.replace("{count}", str(job.processes)) for word in template]
        found = launcher[0] if job.setup else self._which(launcher[0], path)
        if not found:
            why = f"{launcher[0]} is not in the job's PATH; install MPI or set managers.Fork.mpi_launcher"
            raise unsupported("jobType", JobType.MPI, why, 19)
        return found, [*launcher, *_WITH_MPI_RANK, name if bare and job.setup else program, *job.arguments]

    def _which(self, name: str, path: str) -> str | None:
        return shutil.which(name, path=":".join(os.path.join(self._directory, part) for part in path.split(":")))

    def _unfit_element(self) -> str:
        """The element with a NUL or half a surrogate pair; failing that, a variable's name has an equals sign."""
        job = self._job
        texts = {
            "executable": [job.executable],
            "directory": [job.directory],
            "stdin": [job.stdin],
            "stdout": [job.stdout],
            "stderr": [job.stderr],
            "argument": job.arguments,
            "libraryPath": job.library_path,
            "setup": job.setup,
        }
        return next((element for element, values in texts.items() if not all(map(_fit, values))), "environment")


def _fit(text: str | None) -> bool:
    try:
        return b"\0" not in os.fsencode(text or "")
    except UnicodeError:
        return False


def _check_executable(path: str, if_missing: str) -> None:
    try:
        mode = os.stat(path).st_mode
    except OSError as error:
        raise bad_path("executable", path, error.errno, if_missing) from None
    if stat.S_ISDIR(mode):
        raise bad_path("executable", path, errno.EISDIR)
    if not stat.S_ISREG(mode) or not os.access(path, os.X_OK):
        raise bad_path("executable", path, errno.EACCES)


def _set_limits(limits: dict[int, tuple[int, int]]) -> None:
    for number, pair in limits.items():
        resource.setrlimit(number, pair)
