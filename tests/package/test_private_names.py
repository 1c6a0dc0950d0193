"""The source needs no private name of a library. ruff's SLF001 covers `other._name`; these cover the other ways."""

import ast
import contextlib
import importlib
import inspect
import pkgutil
import re
import sys

from tests.support.needs import ROOT

LIBRARIES = {"twisted", "cryptography", "OpenSSL", *sys.stdlib_module_names} - {"__future__"}
TREES = {path: ast.parse(path.read_text()) for side in ("client", "service") for path in (ROOT / side).rglob("*.py")}


def private(name):
    return any(part.startswith("_") and not part.endswith("__") for part in name.split("."))


def imports(tree):
    """As (module, name, what it is called here); the name is None for a whole module."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            found = [(alias.name, None, alias.asname or alias.name) for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            found = [(node.module, alias.name, alias.asname or alias.name) for alias in node.names]
        else:
            continue
        yield from (each for each in found if each[0].partition(".")[0] in LIBRARIES)


def private_imports(tree):
    for module, name, _ in imports(tree):
        if private(f"{module}.{name}"):
            yield f"{module}.{name}" if name else module
        elif name and name != "reactor" and module.startswith("twisted"):
            # A public module also holds what it imports from private ones for its own use.
            holder = importlib.import_module(module)
            home = getattr(getattr(holder, name, None), "__module__", "")
            if private(home) and name not in getattr(holder, "__all__", [name]):
                yield f"{module}.{name}"


def inherited_private_names(tree):
    """What a subclass of a library's class has in common with that class's private side."""
    known = {called: ".".join(filter(None, [module, name])) for module, name, called in imports(tree)}
    for kind in (node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)):
        ours = set(re.findall(r"(?:\bself\.|\bdef |super\(\)\.)(_[a-zA-Z]\w*)", ast.unparse(kind)))
        for base in kind.bases if ours else ():
            first, dot, rest = ast.unparse(base).partition("[")[0].partition(".")
            if first in known:
                for parent in getattr(pkgutil.resolve_name(known[first] + dot + rest), "__mro__", ()):
                    with contextlib.suppress(OSError, TypeError):
                        theirs = re.findall(r"(?:\bself\.|\bdef )(_\w+)", inspect.getsource(parent))
                        yield from (f"{parent.__name__}.{name}" for name in ours & {*theirs, *vars(parent)})


def found(tree):
    return {*private_imports(tree), *inherited_private_names(tree)}


def test_the_source_has_none():
    assert {str(path.relative_to(ROOT)): names for path, tree in TREES.items() if (names := found(tree))} == {}


def test_each_way_is_found():
    source = """
import _ssl
import threading
from cryptography.x509.name import _ASN1Type
from twisted.web.client import Agent, HTTP11ClientProtocol

class Worker(threading.Thread):
    def work(self):
        return self._target, self._own
"""
    assert found(ast.parse(source)) == {
        "_ssl",
        "cryptography.x509.name._ASN1Type",
        "twisted.web.client.HTTP11ClientProtocol",
        "Thread._target",
    }
