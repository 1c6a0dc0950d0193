"""A graph of jobs as text, as Graphviz's DOT, and as SVG."""

import graphlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from wsgram.cli.terminal import UsageError, safe, width
from wsgram.wire.markup import Content, Markup, element

_FILLS = {"green": "#d3f0d3", "red": "#f8d3d3", "cyan": "#cfe8fa", "yellow": "#fbf0c8", None: "#eeeeee"}
_LETTER, _BOX_HEIGHT, _ROW, _GAP, _MARGIN, _BEND = 7.3, 42, 100, 24, 12, 26
_LONGEST_NAME = 40


@dataclass(frozen=True, slots=True)
class Edge:
    source: str  # the key of the job that comes first
    condition: str = ""  # empty for success


@dataclass(frozen=True, slots=True)
class Node:
    name: str
    state: str = ""
    colour: str | None = None
    after: Sequence[Edge] = ()


def layers(nodes: Mapping[str, Node]) -> list[list[str]]:
    """Each job is in the first layer that follows all those it comes after."""
    sorter = graphlib.TopologicalSorter({key: [edge.source for edge in node.after] for key, node in nodes.items()})
    try:
        sorter.prepare()
    except graphlib.CycleError as error:
        raise UsageError(f"these jobs wait for each other: {', '.join(nodes[k].name for k in error.args[1])}") from None
    order = {key: number for number, key in enumerate(nodes)}
    found = []
    while ready := sorter.get_ready():
        found.append(sorted(ready, key=order.__getitem__))
        sorter.done(*ready)
    return found


def text(nodes: Mapping[str, Node]) -> str:
    """A line for each job, in an order in which they can run."""
    rows = [(step, nodes[key]) for step, layer in enumerate(layers(nodes), 1) for key in layer]
    names, states = (max(width(safe(getattr(node, part))) for _, node in rows) for part in ("name", "state"))
    lines = []
    for step, node in rows:
        after = ", ".join(nodes[e.source].name + f" [{e.condition}]" * bool(e.condition) for e in node.after)
        name = safe(node.name)
        cells = [f"{step:>{len(str(rows[-1][0]))}}", name + " " * (names - width(name)), node.state.ljust(states)]
        lines.append("  ".join([*filter(None, cells), safe(f"<- {after}") if after else ""]).rstrip() + "\n")
    return "".join(lines)


def dot(nodes: Mapping[str, Node]) -> str:
    def label(*lines: str) -> str:
        escaped = (safe(line).replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") for line in lines if line)
        return '"' + "\\n".join(escaped) + '"'

    ids = {key: f"job{number}" for number, key in enumerate(nodes)}
    lines = ["digraph workflow {", '  node [shape=box, style="rounded,filled"];']
    for key, node in nodes.items():
        lines.append(f'  {ids[key]} [label={label(node.name, node.state)}, fillcolor="{_FILLS[node.colour]}"];')
        for edge in node.after:
            style = f" [label={label(edge.condition)}, style=dashed]" if edge.condition else ""
            lines.append(f"  {ids[edge.source]} -> {ids[key]}{style};")
    return "\n".join([*lines, "}\n"])


def svg(nodes: Mapping[str, Node]) -> str:
    names = {key: _clipped(safe(node.name)) for key, node in nodes.items()}
    box = round(_LETTER * max(width(line) for key in nodes for line in (names[key], nodes[key].state))) + 20
    rows = layers(nodes)
    page = max(map(len, rows)) * (box + _GAP) + _GAP
    places: dict[str, tuple[int, int]] = {}  # the middle of each box's top
    for depth, row in enumerate(rows):
        # Putting each job below those that it follows spares most crossings.
        row.sort(key=lambda key: sum(places[e.source][0] for e in nodes[key].after) / (len(nodes[key].after) or 1))
        left = (page - (len(row) - 1) * (box + _GAP)) // 2
        places |= {key: (left + number * (box + _GAP), _MARGIN + depth * _ROW) for number, key in enumerate(row)}
    arrows = [
        _arrow(places[edge.source], places[key], edge.condition, box)
        for key, node in nodes.items()
        for edge in node.after
    ]
    boxes = [_box(node, names[key], *places[key], box) for key, node in nodes.items()]
    height = (len(rows) - 1) * _ROW + _BOX_HEIGHT + 2 * _MARGIN
    head = _tag("path", d="M0,0 L8,4 L0,8 z", fill="#555")
    marker = _tag("marker", head, id="head", markerWidth=8, markerHeight=8, refX=8, refY=4, orient="auto")
    paper = _tag("rect", width="100%", height="100%", fill="white")
    size: dict[str, Content] = {"width": page, "height": height, "viewBox": f"0 0 {page} {height}"}
    font: dict[str, Content] = {"font_family": "monospace", "font_size": 12, "text_anchor": "middle"}
    content = _tag("defs", marker), paper, *arrows, *boxes
    return _tag("svg", *content, xmlns="http://www.w3.org/2000/svg", **size, **font) + "\n"


def _box(node: Node, name: str, x: int, y: int, box: int) -> Markup:
    return _tag(
        "g",
        _tag("title", safe(node.name)),
        _tag("rect", x=x - box // 2, y=y, width=box, height=_BOX_HEIGHT, rx=6, fill=_FILLS[node.colour], stroke="#555"),
        _tag("text", name, x=x, y=y + (17 if node.state else 25), font_weight="bold"),
        _tag("text", node.state, x=x, y=y + 33),
    )


def _arrow(start: tuple[int, int], end: tuple[int, int], condition: str, box: int) -> Markup:
    (x1, y1), (x2, y2) = (start[0], start[1] + _BOX_HEIGHT), end
    # An arrow that passes a layer swings out, or it would hide behind the boxes between its ends.
    swing = (box + _GAP) * 2 // 3 if y2 - y1 > _ROW and abs(x2 - x1) < box else 0
    curve = f"M{x1},{y1} C{x1 + swing},{y1 + _BEND} {x2 + swing},{y2 - _BEND} {x2},{y2}"
    dashes = "4 3" if condition else None
    line = _tag("path", d=curve, fill="none", stroke="#555", stroke_dasharray=dashes, marker_end="url(#head)")
    words = _tag("text", condition, x=(x1 + 3 * x2) // 4, y=y2 - 20, font_size=10) if condition else None
    return _tag("g", line, words)


def _tag(name: str, /, *children: Content, **attributes: Content) -> Markup:
    return element(name, *children, attributes={key.replace("_", "-"): value for key, value in attributes.items()})


def _clipped(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else "…" + name[1 - _LONGEST_NAME :]
