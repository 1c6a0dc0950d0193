"""The side-by-side figures as an SVG chart."""

from xml.sax.saxutils import escape

PANELS = (
    ("jobs_per_s", "Jobs a second, submitted and seen finished (more is better)"),
    ("command_ms", "One job from the command line, in ms (less is better)"),
    ("reads_per_s", "Status reads a second (more is better)"),
)
LEFT, BAR, ROW, WIDTH = 190, 440, 22, 720


def draw(ours, peers):
    systems, parts, y = {"wsgram": ours, **peers}, [], 8
    for key, title in PANELS:
        y += ROW
        parts.append(f'<text x="12" y="{y}" font-weight="bold">{title}</text>')
        largest = max(figures[key] for figures in systems.values())
        for name, figures in systems.items():
            y += ROW
            length = max(1, round(BAR * figures[key] / largest))
            colour = "#1f6feb" if figures is ours else "#8c959f"
            shown = f"{figures[key]:,.0f}" if figures[key] >= 10 else f"{figures[key]:.1f}"
            parts += [
                f'<text x="{LEFT - 8}" y="{y}" text-anchor="end">{escape(name)}</text>',
                f'<rect x="{LEFT}" y="{y - 13}" width="{length}" height="16" fill="{colour}"/>',
                f'<text x="{LEFT + length + 6}" y="{y}">{shown}</text>',
            ]
        y += ROW // 2
    size = f'width="{WIDTH}" height="{y + 8}"'
    head = f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="13">'
    return "\n".join([head, '<rect width="100%" height="100%" fill="white"/>', *parts, "</svg>\n"])
