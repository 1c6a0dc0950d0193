"""Prints where each public name is defined, and each type that one takes or gives, as lines for surface.txt.

Programs import from there, pickles name those modules, and an installed command keeps its entry point's target.
It describes whichever wsgram its Python has installed, so run it with a release's: `python tests/released/homes.py`.
"""

import importlib
import inspect
import sys
from importlib.metadata import distribution
from typing import get_args

MODULES = ("wsgram", "wsgram.ports", "wsgram.formats", "wsgram.drmaa", "wsgram_service.managers.base")
DOCUMENTED = (("wsgram.rendezvous", "exchange"),)


def public_names(module):
    own = (name for name, value in vars(module).items() if getattr(value, "__module__", None) == module.__name__)
    return getattr(module, "__all__", None) or [name for name in own if not name.startswith("_")]


def homes():
    values = [
        getattr(module, name) for module in map(importlib.import_module, MODULES) for name in public_names(module)
    ]
    values += [getattr(importlib.import_module(module), name) for module, name in DOCUMENTED]
    found = set()
    while values:
        value = values.pop()
        values += value if isinstance(value, list) else get_args(value)
        ours = (inspect.isclass(value) or inspect.isfunction(value)) and value.__module__.startswith("wsgram")
        if ours and value not in found:
            found.add(value)
            values += _mentioned(value)
    places = {(each.__module__, each.__qualname__) for each in found}
    places |= {(point.module, point.attr) for point in distribution("wsgram").entry_points}
    return {f"from {module} import {name}" for module, name in places if name.isidentifier() and name[0] != "_"}


def _mentioned(value):
    """A name in quotes is left out: each of those is public itself."""
    hints = [hint for name, hint in inspect.get_annotations(value).items() if not name.startswith("_")]
    if inspect.isclass(value):
        hints += value.__bases__
        for name, member in vars(value).items():
            if name == "__init__" or not name.startswith("_"):
                inner = [getattr(member, part, None) for part in ("fget", "func", "__func__")]
                hints += filter(inspect.isfunction, [member, *inner])
    return hints


if __name__ == "__main__":
    sys.stdout.writelines(f"{line}\n" for line in sorted(homes()))
