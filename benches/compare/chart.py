"""A bar chart in SVG.

It paints its own background: an image follows the system's colour scheme, which need
not be that of the page around it.
"""

from dataclasses import dataclass
from html import escape
from itertools import groupby

WIDTH, MARGIN, LINE = 720, 16, 22
BARS_START, LONGEST_BAR = 270, 385
STYLE = """
text { font: 13px system-ui, sans-serif; fill: #1f2328 }
.title { font-size: 15px } .title, .group { font-weight: 600 }
.page { fill: #fff } .peer { fill: #a5aeb8 } .own { fill: #0969da }
@media (prefers-color-scheme: dark) {
  text { fill: #e6edf3 }
  .page { fill: #0d1117 } .peer { fill: #656c76 } .own { fill: #4493f8 }
}
"""


@dataclass(frozen=True)
class Bar:
    group: str
    label: str
    value: float
    stands_out: bool


def bar_chart(title: str, bars: list[Bar]) -> str:
    scale = LONGEST_BAR / max(bar.value for bar in bars)
    y = MARGIN + 14
    parts = [f'<text class="title" x="{MARGIN}" y="{y}">{escape(title)}</text>']
    for group, members in groupby(bars, lambda bar: bar.group):
        y += LINE + 10
        heading = escape(group[:1].upper() + group[1:])
        parts.append(f'<text class="group" x="{MARGIN}" y="{y}">{heading}</text>')
        for bar in members:
            y += LINE
            length = round(bar.value * scale)
            kind = "own" if bar.stands_out else "peer"
            place = f'x="{BARS_START}" y="{y - 12}" width="{length}" height="15"'
            parts += [
                f'<text x="{MARGIN}" y="{y}">{escape(bar.label)}</text>',
                f'<rect class="{kind}" {place} rx="2"/>',
                f'<text x="{BARS_START + length + 6}" y="{y}">{bar.value:.1f}</text>',
            ]
    height = y + MARGIN
    size = f'width="{WIDTH}" height="{height}"'
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} viewBox="0 0 {WIDTH} {height}">',
        f"<title>{escape(title)}</title>",
        f"<style>{STYLE}</style>",
        f'<rect class="page" {size} rx="6"/>',
        *parts,
        "</svg>\n",
    ]
    return "\n".join(lines)
