"""Evaluates queries, a line of JSON in and a line out. Its arguments are its limits: seconds, and megabytes."""

import json
import math
import resource
import signal
import sys
from typing import Any

from lxml import etree

from wsgram.wire import dom
from wsgram.wire.markup import element

MAX_RESULT = 16 * 2**20
_OUT_OF_MEMORY = {"failed": "it needs more memory than limits.xpath_memory_mb"}


def evaluate(document: str, expression: str, namespaces: dict[str, str]) -> dict[str, str]:
    # lxml switches EXSLT's functions on for whoever declares their namespaces.
    namespaces = {prefix: name for prefix, name in namespaces.items() if name and "exslt.org" not in name}
    try:
        query = etree.XPath(expression, namespaces=namespaces, regexp=False, smart_strings=False)
    except (etree.XPathError, ValueError) as error:
        return {"invalid": str(error)}
    try:
        result = query(dom.parse(document.encode()))
        parts, size = [], 0
        for item in result if isinstance(result, list) else [result]:
            parts.append(dom.detached(item).decode() if etree.iselement(item) else element("wg:value", _text(item)))
            size += len(parts[-1])
            if size > MAX_RESULT:
                return {"failed": f"the result is larger than {MAX_RESULT} bytes"}
    except MemoryError:
        return _OUT_OF_MEMORY
    except dom.XmlSyntaxError as error:
        return _OUT_OF_MEMORY if _for_memory(error.reason) else {"failed": f"the properties cannot be read: {error}"}
    except etree.XPathError as error:
        if _for_memory(str(error)):
            return _OUT_OF_MEMORY
        return {"invalid" if "Undefined namespace" in str(error) else "failed": str(error)}
    return {"result": "".join(parts)}


def _for_memory(reason: str) -> bool:
    """libxml2 may lack the memory even for its message."""
    return "memory" in reason.lower() or reason == "unknown error"


def _text(value: Any) -> str | bool:
    """As XPath's `string()` has it."""
    if isinstance(value, tuple):  # a namespace node
        return str(value[1])
    if not isinstance(value, float):
        return value if isinstance(value, bool) else str(value)
    if math.isfinite(value):
        return str(int(value)) if value.is_integer() else repr(value)
    return "NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"


def main() -> None:
    seconds, memory = float(sys.argv[1]), int(sys.argv[2]) * 2**20
    hard = resource.getrlimit(resource.RLIMIT_AS)[1]
    memory = memory if hard == resource.RLIM_INFINITY else min(memory, hard)
    resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for line in sys.stdin.buffer:
        # The signal ends this process even inside libxml2, and even if the service has died.
        signal.setitimer(signal.ITIMER_REAL, seconds)
        answer = json.dumps(evaluate(*json.loads(line)))
        signal.setitimer(signal.ITIMER_REAL, 0)
        print(answer, flush=True)


if __name__ == "__main__":
    main()
