"""Which batch managers there are, and which of them this machine has."""

import logging
import shutil
from importlib.metadata import entry_points

GROUP = "wsgram.managers"
_COMMANDS = {
    "Slurm": ("sbatch", "squeue", "scancel", "scontrol"),
    "SGE": ("qsub", "qstat", "qdel", "qmod"),
    "Condor": ("condor_submit", "condor_q", "condor_rm"),
    "PBS": ("qsub", "qstat", "qdel", "pbsnodes"),
    "LSF": ("bsub", "bjobs", "bkill"),
}
log = logging.getLogger(__name__)


def _known() -> dict[str, tuple[str, ...]]:
    known: dict[str, tuple[str, ...]] = dict(_COMMANDS)
    for point in entry_points(group=GROUP):
        try:
            known.setdefault(point.name, tuple(point.load().commands))
        except Exception:
            log.exception("the manager %s (%s) cannot be loaded", point.name, point.value)
    return known


def names() -> list[str]:
    return list(_known())


def available(search_path: str | None = None) -> list[str]:
    """The managers whose commands are all found. No scheduler is contacted."""
    return [name for name, commands in _known().items() if all(shutil.which(c, path=search_path) for c in commands)]
