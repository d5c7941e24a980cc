"""One curve as SVG, for pages that are too many for Matplotlib."""

from html import escape

import numpy as np
from matplotlib.ticker import MaxNLocator

from fe_ibc.base.arrays import Floats

_WIDTH, _HEIGHT, _LEFT, _BELOW, _MARGIN = 480, 320, 75, 45, 20


def line_plot(x: Floats, y: Floats, x_label: str, y_label: str) -> str:
    x_ticks, y_ticks = (MaxNLocator(4).tick_values(v.min(), v.max()) for v in (x, y))
    right, bottom = _WIDTH - _MARGIN, _HEIGHT - _BELOW

    def across(values: Floats) -> Floats:
        return np.interp(values, x_ticks[[0, -1]], [_LEFT, right])

    def up(values: Floats) -> Floats:
        return np.interp(values, y_ticks[[0, -1]], [bottom, _MARGIN])

    points = " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(across(x), up(y), strict=True))
    parts = [
        f'<path d="M{_LEFT} {_MARGIN}V{bottom}H{right}" fill="none" stroke="black"/>',
        f'<polyline points="{points}" fill="none" stroke="#1f77b4" stroke-width="2"/>',
        f'<text x="{(_LEFT + right) / 2}" y="{_HEIGHT - 6}">{escape(x_label)}</text>',
        f'<text transform="translate(14 {bottom / 2}) rotate(-90)">{escape(y_label)}</text>',
        *(f'<text x="{across(t):.1f}" y="{bottom + 17}">{t:.4g}</text>' for t in x_ticks),
        *(
            f'<text x="{_LEFT - 5}" y="{up(t) + 4:.1f}" text-anchor="end">{t:.4g}</text>'
            for t in y_ticks
        ),
    ]
    return (
        f'<svg class="figure" role="img" viewBox="0 0 {_WIDTH} {_HEIGHT}" width="{_WIDTH}" '
        f'font-size="13" text-anchor="middle">{"".join(parts)}</svg>'
    )
