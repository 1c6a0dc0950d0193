"""A graph of jobs as text, as Graphviz's DOT, and as SVG."""

import graphlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise, takewhile
from statistics import fmean

from wsgram.console.terminal import UsageError, safe, width
from wsgram.wire.markup import Content, Markup, element

_FILLS = {"green": "#d3f0d3", "red": "#f8d3d3", "cyan": "#cfe8fa", "yellow": "#fbf0c8", None: "#eeeeee"}
_LETTER, _BOX_HEIGHT, _ROW, _GAP, _MARGIN, _BEND = 7.3, 42, 100, 24, 12, 26
_LONGEST_NAME = 40
_MOST_LANES = 100_000  # past this, as in a long chain that one job collects, arrows go straight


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
    layout = _Layout(nodes, box)
    page, height = layout.width, layout.height
    arrows = [_arrow(layout.route(e.source, key), e.condition) for key, node in nodes.items() for e in node.after]
    boxes = [_box(node, names[key], *layout.place(key), box) for key, node in nodes.items()]
    head = _tag("path", d="M0,0 L8,4 L0,8 z", fill="#555")
    marker = _tag("marker", head, id="head", markerWidth=8, markerHeight=8, refX=8, refY=4, orient="auto")
    paper = _tag("rect", width="100%", height="100%", fill="white")
    size: dict[str, Content] = {"width": page, "height": height, "viewBox": f"0 0 {page} {height}"}
    font: dict[str, Content] = {"font_family": "monospace", "font_size": 12, "text_anchor": "middle"}
    content = _tag("defs", marker), paper, *arrows, *boxes
    return _tag("svg", *content, xmlns="http://www.w3.org/2000/svg", **size, **font) + "\n"


class _Layout:
    """Layers from the top down. An arrow that passes a layer gets a lane there, so that no box hides it."""

    def __init__(self, nodes: Mapping[str, Node], box: int) -> None:
        rows = layers(nodes)
        self._depth = {key: depth for depth, row in enumerate(rows) for key in row}
        self._x: dict[tuple[str, int], int] = {}  # for a job and a layer: the middle of its box, or of its lane
        passed = [(edge.source, self._depth[key]) for key, node in nodes.items() for edge in node.after]
        if sum(end - self._depth[source] - 1 for source, end in passed) <= _MOST_LANES:
            for source, depth in dict.fromkeys((s, d) for s, end in passed for d in range(self._depth[s] + 1, end)):
                rows[depth].append(source)
        sizes = [{key: _GAP + box * (self._depth[key] == depth) for key in row} for depth, row in enumerate(rows)]
        self.width = max(sum(row.values()) for row in sizes) + _GAP
        self.height = (len(rows) - 1) * _ROW + _BOX_HEIGHT + 2 * _MARGIN
        for depth, row in enumerate(sizes):
            # Putting each below those that it follows spares most crossings.
            above = {key: [e.source for e in nodes[key].after] if self._depth[key] == depth else [key] for key in row}
            pull = {key: fmean([self._x.get((s, depth - 1), 0) for s in above[key]] or [0]) for key in row}
            left = (self.width - sum(row.values())) // 2
            for key in sorted(row, key=pull.__getitem__):
                self._x[key, depth] = left + row[key] // 2
                left += row[key]

    def place(self, key: str, depth: int | None = None) -> tuple[int, int]:
        """The middle of the top of a job's box, or of its lane at `depth`."""
        depth = self._depth[key] if depth is None else depth
        return self._x[key, depth], _MARGIN + depth * _ROW

    def route(self, source: str, key: str) -> list[tuple[int, int]]:
        depths = takewhile(lambda depth: (source, depth) in self._x, range(self._depth[source], self._depth[key]))
        return [*(self.place(source, depth) for depth in depths), self.place(key)]


def _box(node: Node, name: str, x: int, y: int, box: int) -> Markup:
    return _tag(
        "g",
        _tag("title", safe(node.name)),
        _tag("rect", x=x - box // 2, y=y, width=box, height=_BOX_HEIGHT, rx=6, fill=_FILLS[node.colour], stroke="#555"),
        _tag("text", name, x=x, y=y + (17 if node.state else 25), font_weight="bold"),
        _tag("text", node.state, x=x, y=y + 33),
    )


def _arrow(route: list[tuple[int, int]], condition: str) -> Markup:
    curve = ""
    for (x1, top), (x2, y2) in pairwise(route):
        y1 = top + _BOX_HEIGHT
        curve += f"{'L' if curve else 'M'}{x1},{y1} C{x1},{y1 + _BEND} {x2},{y2 - _BEND} {x2},{y2} "
    dashes = "4 3" if condition else None
    line = _tag("path", d=curve, fill="none", stroke="#555", stroke_dasharray=dashes, marker_end="url(#head)")
    words = _tag("text", condition, x=(x1 + 3 * x2) // 4, y=y2 - 20, font_size=10) if condition else None
    return _tag("g", line, words)


def _tag(name: str, /, *children: Content, **attributes: Content) -> Markup:
    return element(name, *children, attributes={key.replace("_", "-"): value for key, value in attributes.items()})


def _clipped(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else "…" + name[1 - _LONGEST_NAME :]
