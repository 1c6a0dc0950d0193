"""Values that take the place of variables, so that a URL can be judged where there is no service to resolve it."""

import re
from collections.abc import Callable

from wsgram.model import variables
from wsgram.model.urls import Location, parse

HOME = "/home/USER"
_SCHEME = re.compile(r"\s*([A-Za-z][A-Za-z0-9+.-]*:)")


def locator(job: str = "ID", index: int = 0, workspace: str = "ID") -> Callable[[str], Location]:
    """A function like `urls.parse`, for URLs as GRAM XML spells them."""
    values = {
        "GLOBUS_USER_HOME": HOME,
        "GLOBUS_USER_NAME": "USER",
        "GLOBUS_LOCATION": "/LOCATION",
        "GLOBUS_SCRATCH_DIR": "/SCRATCH",
        "GLOBUS_JOB_ID": job,
        "GLOBUS_ARRAY_INDEX": str(index),
        "GLOBUS_WORKSPACE": f"/SPOOL/{workspace}/work",
    }

    def locate(url: str) -> Location:
        try:
            return parse(variables.substituted("", url, values))
        except variables.UnknownVariableError:
            # A site's variable can stand for any part, so only what comes before it can be judged.
            start = url.partition("${")[0]
            unique = f"{job}-{url.encode(errors='replace').hex()}"
            if scheme := _SCHEME.match(start):
                return parse(f"{scheme[1]}//localhost/{unique}")
            return parse(start if "/" in start else f"file:///{unique}")

    return locate
