"""Which batch managers there are, and which of them this machine has."""

import logging
import os
import shutil
import subprocess
from importlib.metadata import EntryPoint, entry_points

from wsgram_service.managers.base import Manager

GROUP = "wsgram.managers"
BUILT_IN = {
    name: EntryPoint(name, f"{__package__}.{name.lower()}:{name}", GROUP)
    for name in ("Slurm", "SGE", "Condor", "PBS", "LSF")
}
_NOT_BATCH = ("Fork", "Multi")
_VERSION_SECONDS = 5
log = logging.getLogger(__name__)


def load(name: str) -> type[Manager]:
    """Raises LookupError, which says why."""
    # Admission asks for each job, and a search for plug-ins reads every installed package's metadata.
    point = BUILT_IN.get(name) or (None if name in _NOT_BATCH else _points().get(name))
    if not point:
        raise LookupError(f"there is no manager named {name}")
    try:
        kind = point.load()
    except Exception as error:
        raise LookupError(f"the manager {name} ({point.value}) cannot be loaded: {error!r}") from error
    if not (isinstance(kind, type) and issubclass(kind, Manager)):
        raise LookupError(f"the manager {name} ({point.value}) is not a subclass of {Manager.__module__}.Manager")
    absent = [*kind.__abstractmethods__, *(each for each in ("commands", "id_in_shell") if not hasattr(kind, each))]
    if absent:
        raise LookupError(f"the manager {name} ({point.value}) lacks {', '.join(sorted(absent))}")
    return kind


def names() -> list[str]:
    """Every manager that can be loaded."""
    return list(_loaded())


def available(search_path: str | None = None) -> list[str]:
    """The managers whose commands are all found, and are not another product's. No scheduler is contacted."""
    return [
        name
        for name, kind in _loaded().items()
        if all(shutil.which(command, path=search_path) for command in kind.commands)
        and not _is_other_product(name, kind, search_path)
    ]


def _is_other_product(name: str, kind: type[Manager], search_path: str | None) -> bool:
    if not kind.version_command:
        return False
    environment = os.environ | ({"PATH": search_path} if search_path else {})
    try:
        done = subprocess.run(
            kind.version_command, env=environment, input=b"", capture_output=True, timeout=_VERSION_SECONDS, check=False
        )
    except (OSError, subprocess.TimeoutExpired):
        return False
    if why := kind.other_product((done.stdout + done.stderr).decode("utf-8", "replace"), not done.returncode):
        log.info("%s is not offered: %s", name, why)
    return bool(why)


def _points() -> dict[str, EntryPoint]:
    points = dict(BUILT_IN)
    for point in entry_points(group=GROUP):
        if point.name in points or point.name in _NOT_BATCH:
            log.warning("the plug-in %s is left out: the manager name %s is taken", point.value, point.name)
        else:
            points[point.name] = point
    return points


def _loaded() -> dict[str, type[Manager]]:
    kinds = {}
    for name in _points():
        try:
            kinds[name] = load(name)
        except LookupError as error:
            log.warning("%s", error)
    return kinds
