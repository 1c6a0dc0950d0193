"""The few lines that a scheduler is given to run."""

from shlex import quote


def starter(scripts: list[str], index_variable: str) -> str:
    """What the scheduler is given. None of the job's text is in it, so none can be taken for a directive."""
    if len(scripts) == 1:
        return f"#!/bin/sh\nexec /bin/sh {quote(scripts[0])}\n"
    cases = "".join(f"{index}) exec /bin/sh {quote(script)} ;;\n" for index, script in enumerate(scripts, 1))
    return f"#!/bin/sh\ncase ${index_variable} in\n{cases}esac\n"
