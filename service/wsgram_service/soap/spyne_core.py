"""Imports the part of spyne that wsgram uses.

spyne 2.14 carries a copy of `six` whose importer has only the interface that Python 3.12 removed.
"""

import importlib.util
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_SIX = "spyne.util.six"


class _SixFinder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if not name.startswith(_SIX + ".") or name not in sys.modules[_SIX]._importer.known_modules:
            return None
        loader: Any = self
        return importlib.util.spec_from_loader(name, loader, is_package=sys.modules[_SIX]._importer.is_package(name))

    def create_module(self, spec: ModuleSpec) -> Any:
        return sys.modules[_SIX]._importer.load_module(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        """`create_module` gives a module that is ready."""


sys.meta_path.append(_SixFinder())

from spyne import (  # noqa: E402
    Application,
    Boolean,
    ByteArray,
    DateTime,
    Double,
    Fault,
    Integer,
    MethodContext,
    Service,
    Unicode,
    XmlData,
    rpc,
)
from spyne.model import SimpleModel  # noqa: E402
from spyne.protocol import ProtocolBase  # noqa: E402
from spyne.server import ServerBase  # noqa: E402

__all__ = [
    "Application",
    "Boolean",
    "ByteArray",
    "DateTime",
    "Double",
    "Fault",
    "Integer",
    "MethodContext",
    "ProtocolBase",
    "ServerBase",
    "Service",
    "SimpleModel",
    "Unicode",
    "XmlData",
    "rpc",
]
