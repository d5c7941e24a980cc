"""One self-contained HTML page for a run."""

import json
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from fe_ibc.base.arrays import Floats, ratio
from fe_ibc.output.drawing import page
from fe_ibc.output.drawing.page import Row, counted, image, paragraph
from fe_ibc.output.drawing.shown_units import shown_unit
from fe_ibc.output.reading import curves, tables
from fe_ibc.physics.interface.conservation import FLOWS

_RANKED = 10
_IN_PIECES = """<p>Fields and boundaries are left out here, since the run did not gather
them (<code>output.gather</code>). Open grains.pvd and interfaces.pvd in ParaView, or the folder
with <code>fe_ibc.load_result</code>.</p>"""
_SHOWN_AS = {
    name: name
    for name in (
        "pile_up_1",
        "pile_up_2",
        "sliding",
        "von_mises_stress",
        "total_density",
        "cycle_dissipation",
        "peak_stress",
        "reverse_yield_stress",
        "back_stress",
        "friction_stress",
    )
} | {"per_volume": "work", "forest_density": "density", "plane_spacing": "position"}


def report_page(
    summary: dict[str, Any],
    history: Mapping[str, Floats],
    pictures: Mapping[str, bytes],
    viewer: str,
    has_files: bool = True,
) -> str:
    """A sweep's point has no files of its own to refer to."""
    mesh, solver = summary["mesh"], summary["solver"]
    si, done = summary["units"] == "SI", summary["status"] == "done"
    parts = []
    if not done:
        advice = "The same command with --resume goes on from the last good state."
        error = summary["error"].rstrip(".")
        parts.append(paragraph(f"This run did not finish: {error}. {advice}", "failed"))
    text = (
        f"{'Finished' if done else 'Last good state'} at time {summary['time']:.6g}{' s' * si}"
        f"{', in the steady state' * summary['steady']}. {counted(len(summary['grains']), 'grain')}"
        f", {counted(len(summary['interfaces']), 'boundary', 'boundaries')}, "
        f"{counted(mesh['cells'], 'cell')} in {mesh['dim']}D. "
        f"{'' if si else 'The units are those of the case.'}"
    )
    parts += [paragraph(text), *_stresses(history, si), *page.warnings(summary["warnings"])]
    if "pieces" in summary:
        parts.append(_IN_PIECES)
        summary = summary | {"interfaces": []}
    parts += _fatigue(summary, pictures, si)
    for heading, name in (
        ("Curves", "stress_strain"),
        ("Cycles", "cycles"),
        ("Profiles", "profiles"),
        ("Fields", "microstructure"),
        ("Texture", "texture"),
    ):
        if name in pictures:
            parts += [f"<h2>{heading}</h2>", image(name, pictures[name])]

    parts.append(viewer)
    parts += _unloadings(summary, si)
    parts += _energy_balance(summary, si)
    of_grains, of_boundaries = ("grains.csv", "boundaries.csv") if has_files else ("", "")
    boundaries = [*map(without_rounding, tables.boundary_rows(summary))]
    columns = ["grain_1", "grain_2", "misorientation_deg", "coincidence", "pile_up_1", "pile_up_2"]
    columns += [*FLOWS, "sliding"] + ["residual"] * any(row.get("residual") for row in boundaries)
    for heading, keys in (("pile-up", ("pile_up_1", "pile_up_2")), ("transfer", ("transmitted",))):
        sizes = [max(row[key] for key in keys) for row in boundaries]
        if any(sizes):
            ranked = [boundaries[i] for i in sorted(range(len(sizes)), key=sizes.__getitem__)[::-1]]
            parts += [
                f"<h2>Boundaries by {heading}</h2>",
                _first_rows(ranked, columns, si, of_boundaries),
            ]
    grains = sorted(tables.grain_rows(summary), key=lambda row: -row["von_mises_stress"])
    columns = ["id", "phase", "von_mises_stress", "slip", "total_density"]
    if any(row.get("forest_density") for row in grains):
        columns += ["forest_density", "plane_spacing"]
    columns += [name for name in ("rotation_deg", "spread_deg") if name in grains[0]]
    parts += ["<h2>Grains by stress</h2>", _first_rows(grains, columns, si, of_grains)]

    if "twin_fraction" in grains[0]:
        grains.sort(key=lambda row: -row["twin_fraction"])
        columns = ["id", "twin_fraction"]
        columns += [name for name in grains[0] if name.startswith("variant_fraction")]
        shares = [{name: round(row.get(name, 0.0), 3) for name in columns} for row in grains]
        text = "<p>Variants have the numbers of their systems.</p>"
        parts += [
            "<h2>Grains by twin fraction</h2>",
            text,
            _first_rows(shares, columns, si, of_grains),
        ]

    health = {"burgers_residual": summary["burgers_residual"], **solver}
    parts += ["<h2>Conservation and solver health</h2>", _table([health], list(health), si)]
    if "solver" in pictures:
        parts.append(image("step sizes and iterations", pictures["solver"]))
    origin = {
        "mesh_checksum": mesh["checksum"],
        "versions": summary["versions"],
        "case": summary["case"],
    }
    text = escape(json.dumps(origin, indent=2, ensure_ascii=False))
    parts.append(f"<details><summary>Case and versions</summary><pre>{text}</pre></details>")
    return page.document(summary["title"] or "fe_ibc run", parts)


def _stresses(history: Mapping[str, Floats], si: bool) -> list[str]:
    name, unit = curves.loaded_component(history), shown_unit("stress", si)
    stress, strain = history[f"stress_{name}"], history[f"strain_{name}"]
    if not np.any(stress):
        return []

    def shown(value: float) -> str:
        value = round(value / np.abs(stress).max(), 6) * np.abs(stress).max() + 0.0
        return f"<b>{value / unit.size:.4g}{f' {unit.name}' * si}</b>"

    text = (
        f"The final stress {name} is {shown(stress[-1])}, at a strain of {100 * strain[-1]:.3g} %."
    )
    if curves.load_curve(history)[0] != "time":  # a held load has no yield point
        proof = curves.proof_stress(history)
        found = f"is {shown(proof)}" if proof else "was not reached"
        text = f"The 0.2 % yield stress {found}. {text}"
    return [f'<p id="stresses">{text}</p>']


def _fatigue(summary: dict[str, Any], pictures: Mapping[str, bytes], si: bool) -> list[str]:
    if "cycles" not in summary:
        return []
    cycles, length = summary["cycles"], shown_unit("position", si)
    grains = tables.ranked(tables.grain_rows(summary), "fatemi_socie")
    if not grains[0]["fatemi_socie"]:
        return ["<h2>Where a crack would start</h2><p>Nothing slips in the last cycle.</p>"]
    text = (
        f"In a slip band of <b>grain {grains[0]['id']}</b>, on its system "
        f"{grains[0]['fatemi_socie_system']}, which has the largest Fatemi–Socie parameter."
    )
    boundaries = [row for row in tables.boundary_rows(summary) if row.get("cycle_residual")]
    for row in (boundaries := tables.ranked(boundaries, "cycle_residual"))[:1]:
        text += (
            f" If it starts at a boundary, then at that between <b>grains {row['grain_1']} and "
            f"{row['grain_2']}</b>, where reactions leave the most Burgers content."
        )
    text += (
        f" The values are each grain's or boundary's largest in cycle {cycles['count']}, averaged "
        f"over {cycles['length'] / length.size:.3g} {length.name}. "
        "They rank sites, and give no life."
    )
    parts = ["<h2>Where a crack would start</h2>", f"<p>{text}</p>"]
    if "fatigue" in pictures:
        parts.append(image("fatigue indicators, with the first ranks", pictures["fatigue"]))
    for rows, names, indicators in (
        (grains, ["id", "phase", "fatemi_socie_system"], tables.GRAIN_INDICATORS),
        (
            boundaries,
            ["grain_1", "grain_2", "misorientation_deg"],
            tables.BOUNDARY_INDICATORS[::-1],
        ),
    ):
        columns = names + [name + end for name in indicators for end in ("", "_rank")]
        parts += [_first_rows(rows, columns, si)] if rows else []
    return parts


def _unloadings(summary: dict[str, Any], si: bool) -> list[str]:
    if not (rows := summary.get("unloadings")):
        return []
    offset = summary["case"]["fatigue"]["offset"]
    text = f"The reverse yield stress is that at a plastic strain of {offset:g} back from the turn."
    return ["<h2>Unloadings</h2>", f"<p>{text}</p>", _first_rows(rows, list(rows[0]), si)]


def _energy_balance(summary: dict[str, Any], si: bool) -> list[str]:
    energy = summary["energy"]
    names = {"work": "work done"}
    for verb, keys in (("stored in", tables.STORED), ("dissipated by", tables.DISSIPATED)):
        names |= {key: f"{verb} {tables.ENERGY_LABELS[key]}" for key in keys if key in energy}
    rows = [
        {
            "energy": name,
            "per_volume": energy[key],
            "share_of_work": f"{ratio(energy[key], energy['work']):.2%}",
        }
        for key, name in names.items()
    ]
    text = (
        f"The balance misses by {abs(energy['energy_residual']):.2g} of the largest work. "
        "Shorter time steps lower that."
    )
    if any(
        boundary["force"] == "paper" and boundary["kappa"] != 0
        for boundary in summary["interfaces"]
    ):
        text += (
            " The paper's force does not derive from the stored energy: under it, reactions can "
            "create energy, and the balance need not close where boundaries slide."
        )
    return ["<h2>Energy balance</h2>", _table(rows, list(rows[0]), si), f"<p>{text}</p>"]


def without_rounding(boundary: Row) -> dict[str, Any]:
    """A flow that cannot occur comes out as a rounding error of the others."""
    least = 1e-12 * sum(boundary[name] for name in FLOWS)
    return {**boundary, **{name: 0.0 for name in FLOWS if abs(boundary[name]) <= least}}


def _table(rows: Sequence[Row], columns: Sequence[str], si: bool) -> str:
    units = {name: shown_unit(_SHOWN_AS[name], si) for name in columns if name in _SHOWN_AS}
    return page.table(rows, columns, units)


def _first_rows(rows: Sequence[Row], columns: Sequence[str], si: bool, source: str = "") -> str:
    """`source` has all of them."""
    text = f"These are the first {_RANKED} of {len(rows):,}{f'; {source} has all' * bool(source)}."
    return _table(rows[:_RANKED], columns, si) + paragraph(text, "note") * (len(rows) > _RANKED)
