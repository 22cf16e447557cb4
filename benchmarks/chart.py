"""Draws the comparison with other tools as SVG."""

from xml.sax.saxutils import escape

_LEFT = 170
_BAR = 470
_ROW = 30


def bar_chart(title, timings):
    ranked = sorted(timings.items(), key=lambda item: item[1].median)
    height = 48 + _ROW * len(ranked)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 720 {height}" role="img"'
        ' font-family="sans-serif" font-size="14">',
        f'<title>{escape(title)}</title><rect width="720" height="{height}" fill="#fff"/>',
        f'<text x="12" y="24" font-weight="bold">{escape(title)}</text>',
    ]
    for row, (name, timing) in enumerate(ranked):
        top = 40 + _ROW * row
        length = _BAR * timing.median / ranked[-1][1].median
        colour = "#1f6feb" if "schedctl" in name else "#9aa4b1"
        parts += [
            f'<text x="{_LEFT - 8}" y="{top + 15}" text-anchor="end">{escape(name)}</text>',
            f'<rect x="{_LEFT}" y="{top}" width="{length:.1f}" height="20" fill="{colour}"/>',
            f'<text x="{_LEFT + length + 6:.1f}" y="{top + 15}">{timing.median:.2f} s</text>',
        ]
    return "\n".join([*parts, "</svg>\n"])
