"""Short ways to describe the jobs that tests need."""

from wsgram import JobDescription


def shell(script, *arguments, **fields):
    """Runs `script` with sh; `arguments` are its $1 and so on."""
    return JobDescription("/bin/sh", ["-c", script, "sh", *arguments], **fields)


def counted(log, name, then="true", **fields):
    """Appends its name to `log` each time that it runs."""
    return shell(f'echo "$2" >> "$1"; {then}', log, name, **fields)


def gated(gate, then="true", **fields):
    """Runs until the file `gate` exists, for a minute at most."""
    return shell(f'n=0; until [ -e "$1" ] || [ $((n += 1)) -gt 3000 ]; do sleep 0.02; done; {then}', gate, **fields)


def runs(log):
    return log.read_text().split() if log.exists() else []


def states(status):
    return [change.state + "-Hold" * change.holding for change in status.timeline]


def reach(job, state, holding=False, **fields):
    """The job's status, once it is in this state and its fields have these values."""
    wanted = {"state": state, "holding": holding, **fields}
    for status in job.changes(timeout=60):
        if all(getattr(status, name) == value for name, value in wanted.items()):
            return status
    raise AssertionError(f"the job ended before it had {wanted}: {status}")
