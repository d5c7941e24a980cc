"""The page of a prediction of slip transfer."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator

from fe_ibc.base.arrays import Floats, members_by_value, sums_by_row
from fe_ibc.output.drawing import page
from fe_ibc.output.drawing.page import counted, paragraph
from fe_ibc.output.drawing.shown_units import Unit
from fe_ibc.physics.interface.conservation import FLOWS
from fe_ibc.transfer.boundaries import AVERAGED, Boundaries
from fe_ibc.transfer.report import Rows
from fe_ibc.transfer.sources import Pairs

_MOST_LISTED = 5000
_MEANINGS = """<dl><dt>transmitted, reflected, absorbed</dt><dd>The shares of a pile-up's Burgers
content that pass into the other grain, return into its own, and stay in the boundary.</dd>
<dt>threshold</dt><dd>The force at which the pile-up passes, over the reactions' resistance.
A weak boundary has a low one.</dd>
<dt>m′, LRB</dt><dd>How well the two systems line up, from 0 to 1, after Luster and Morris, and
after Lee, Robertson and Birnbaum.</dd>
<dt>residual Burgers</dt><dd>What one crossing leaves behind, in lattice parameters.</dd></dl>"""


def ranking_page(rows: Rows, picture: bytes) -> str:
    """For one pair of grains, whose rows are the outgoing systems."""
    top = rows[0]
    shares = ", ".join(f"{top[name]:.0%} is {name}" for name in FLOWS)
    text = f"Of a pile-up on {top['incoming_system']}, {shares}."
    text += f" System {top['outgoing_system']} carries the most away." * (top["flux"] > 1e-9)
    columns = ["outgoing", "outgoing_system", "flux", "schmid", "m_prime", "lrb"]
    parts = [paragraph(text), page.image("the outgoing systems", picture)]
    return _document("", [*parts, _table(rows, [*columns, "residual_burgers"])])


def pairs_page(name: str, pairs: Pairs, rows: Rows, picture: bytes) -> str:
    """For a table, each of whose rows is a boundary."""
    order = sorted(range(len(rows)), key=lambda number: -rows[number]["transmitted"])
    ranked = [rows[number] | {"rank": n, "row": number + 1} for n, number in enumerate(order, 1)]
    columns = ["rank", "row", *pairs.labels, "incoming_system", "outgoing_system", *AVERAGED]
    parts = [paragraph(f"{counted(len(rows), 'pair')}, ranked by the share transmitted.")]
    parts += [
        *page.warnings(pairs.warnings),
        _table(ranked[:_MOST_LISTED], [*columns, "threshold"]),
    ]
    if len(rows) > _MOST_LISTED:
        parts.append(paragraph(f"These are the first {_MOST_LISTED:,}; see transfer.csv.", "note"))
    return _document(name, [*parts, page.image("the law against the classical measures", picture)])


def map_page(name: str, pairs: Pairs, boundaries: Boundaries) -> str:
    rows = boundaries.rows
    text = f"{counted(len(rows), 'boundary', 'boundaries')}. " + " ".join(
        f"That between grains {row['grain_a']} and {row['grain_b']} transmits {word}, "
        f"{row['transmitted']:.0%}."
        for row, word in ((rows[0], "most"), (rows[-1], "least"))[: len(rows)]
    )
    options = "".join(f'<option value="{n}">{page.heading(n)}</option>' for n in AVERAGED)
    data = {
        "columns": {n: [round(row[n], 4) for row in rows] for n in AVERAGED},
        "grains": [[row["grain_a"], row["grain_b"]] for row in rows],
        "ramp": [to_hex(colour) for colour in colormaps["viridis"](np.linspace(0, 0.95, 64))],
    }
    method = (
        "Click a boundary or its row; click a heading to sort. Values are means along a boundary, "
        "and the threshold is a median. They are in transfer_boundaries.csv, and those of each "
        "segment in transfer.csv."
    )
    parts = [
        paragraph(text),
        *page.warnings(pairs.warnings),
        f'<p class="menus"><label>Colour <select id="measure">{options}</select></label>'
        '<label><span id="low"></span> <span id="ramp"></span> <span id="high"></span></label></p>',
        _map(pairs, boundaries),
        '<p id="chosen">&nbsp;</p>',
        _table(rows, [*rows[0]]),
        *(paragraph(note, "note") for note in (method, *pairs.assumptions)),
        page.script_data(data),
        page.script("boundary_map.js"),
    ]
    return _document(name, parts)


def _document(name: str, parts: Sequence[str]) -> str:
    title = f"Slip transfer: {name}" if name else "Slip transfer"
    return page.document(title, [*parts, _MEANINGS, page.script("sorting.js")])


def _table(rows: Rows, columns: list[str]) -> str:
    rounded = [
        {k: round(v, 4) + 0.0 if isinstance(v, float) else v for k, v in row.items()}
        for row in rows
    ]
    return page.table(rounded, columns, {"length": Unit("µm")}, sortable=True)


def _map(pairs: Pairs, boundaries: Boundaries) -> str:
    """It is 1,000 units wide, with y running down as on the screen of a microscope."""
    assert pairs.segments is not None
    low, size = pairs.segments.min(axis=(0, 1)), np.ptp(pairs.segments, axis=(0, 1))
    places = pairs.grain_places or _middles(pairs.segments, boundaries)
    corners = np.vstack([low, low + size, [*places.values()]])
    low, size = corners.min(axis=0), np.ptp(corners, axis=0)
    scale = 1000 / size.max()
    ends, (width, height) = scale * (pairs.segments - low), np.maximum(scale * size, [300, 0])
    paths = [
        "".join("M{:.1f} {:.1f}L{:.1f} {:.1f}".format(*side) for side in ends[own].reshape(-1, 4))
        for _, own in sorted(members_by_value(boundaries.of_segments).items())
    ]
    font = float(np.clip(0.2 * np.sqrt(width * height / len(places)), 5, 24))
    ids = (
        '<text x="{:.1f}" y="{:.1f}">{}</text>'.format(*(scale * (place - low)), grain)
        for grain, place in places.items()
    )
    bar = np.diff(MaxNLocator(5, steps=[1, 2, 5]).tick_values(0, width / scale))[0]
    return (
        f'<svg id="map" role="img" viewBox="-20 -20 {width + 40:.0f} {height + 90:.0f}">'
        '<path id="mark" stroke="red" stroke-width="9"/><g id="lines" stroke-width="2.5">'
        + "".join(f'<path d="{path}"/>' for path in paths)
        + f'</g><g id="ids" font-size="{font:.1f}">{"".join(ids)}</g>'
        f'<g transform="translate(0 {height + 25:.0f})">'
        f'<path id="bar" d="M0 0h{scale * bar:.1f}" stroke="black" stroke-width="3"/>'
        f'<text x="{scale * bar / 2:.1f}" y="25" font-size="26">{bar:g} µm</text></g></svg>'
    )


def _middles(segments: Floats, boundaries: Boundaries) -> dict[int, Floats]:
    """Of each grain's outline."""
    grains = np.array([[row["grain_a"], row["grain_b"]] for row in boundaries.rows])
    ids, owners = np.unique(grains[boundaries.of_segments].ravel(), return_inverse=True)
    sums = sums_by_row(owners, np.repeat(segments.mean(axis=1), 2, axis=0), len(ids))
    return dict(zip(ids.tolist(), sums / np.bincount(owners)[:, None], strict=True))
