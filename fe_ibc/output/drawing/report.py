"""One self-contained HTML page for a run."""

import base64
import json
import re
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from fe_ibc.base.arrays import ratio
from fe_ibc.base.files import RESULT_FORMAT
from fe_ibc.output.drawing.shown_units import Unit, shown_unit
from fe_ibc.output.reading import tables
from fe_ibc.physics.interface.conservation import FLOWS

_RANKED = 10
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 72rem; margin: auto; padding: 1rem; }
img { max-width: 100%; margin-top: .5rem; }
h1 { overflow-wrap: anywhere; } .table { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #ddd; }
.failed, .warning { padding: .5rem 1rem; border-left: 4px solid #c80; background: #fff6e0; }
.menus label { margin-right: 1rem; white-space: nowrap; } select { font: inherit; }
dl { display: grid; grid-template-columns: auto 1fr; gap: .2rem .6rem; } dd { margin: 0; }
dt { font-weight: bold; } .transmitted { color: #1b9e77; } .reflected { color: #d95f02; }
.absorbed { color: #7570b3; }
.failed { border-color: #c00; background: #fee; }
"""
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


def report_page(summary: dict[str, Any], pictures: Mapping[str, bytes], viewer: str) -> str:
    title = escape(summary["title"] or "fe_ibc run")
    mesh = summary["mesh"]
    solver = summary["solver"]
    si, done = summary["units"] == "SI", summary["status"] == "done"
    parts = [f"<h1>{title}</h1>"]
    if not done:
        parts.append(f'<p class="failed">This run did not finish: {escape(summary["error"])}</p>')
    parts.append(
        f"<p>{'Finished' if done else 'Last good state'} at time {summary['time']:.6g}{' s' * si}"
        f"{', in the steady state' * summary['steady']}. {len(summary['grains'])} grains, "
        f"{len(summary['interfaces'])} boundaries, {mesh['cells']:,} cells in {mesh['dim']}D. "
        f"{'' if si else 'The units are those of the case.'}</p>"
    )
    parts += [f'<p class="warning">Warning: {escape(note)}.</p>' for note in summary["warnings"]]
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
            parts += [f"<h2>{heading}</h2>", _image(name, pictures[name])]

    parts.append(viewer)
    parts += _unloadings(summary, si)
    parts += _energy_balance(summary, si)
    boundaries = tables.boundary_rows(summary)
    columns = ["grain_1", "grain_2", "misorientation_deg", "coincidence", "pile_up_1", "pile_up_2"]
    columns += [*FLOWS, "sliding"] + ["residual"] * any(row.get("residual") for row in boundaries)
    for heading, keys in (("pile-up", ("pile_up_1", "pile_up_2")), ("transfer", ("transmitted",))):
        sizes = [max(row[key] for key in keys) for row in boundaries]
        if any(sizes):
            ranked = [boundaries[i] for i in sorted(range(len(sizes)), key=sizes.__getitem__)[::-1]]
            parts += [f"<h2>Boundaries by {heading}</h2>", _table(ranked[:_RANKED], columns, si)]
    grains = sorted(tables.grain_rows(summary), key=lambda row: -row["von_mises_stress"])
    columns = ["id", "phase", "von_mises_stress", "slip", "total_density"]
    if any(row.get("forest_density") for row in grains):
        columns += ["forest_density", "plane_spacing"]
    columns += [name for name in ("rotation_deg", "spread_deg") if name in grains[0]]
    parts += ["<h2>Grains by stress</h2>", _table(grains[:_RANKED], columns, si)]

    if "twin_fraction" in grains[0]:
        grains.sort(key=lambda row: -row["twin_fraction"])
        columns = ["id", "twin_fraction"]
        columns += [name for name in grains[0] if name.startswith("variant_fraction")]
        shares = [{name: round(row.get(name, 0.0), 3) for name in columns} for row in grains]
        text = "<p>Variants have the numbers of their systems.</p>"
        parts += ["<h2>Grains by twin fraction</h2>", text, _table(shares[:_RANKED], columns, si)]

    health = {"burgers_residual": summary["burgers_residual"], **solver}
    parts += ["<h2>Conservation and solver health</h2>", _table([health], list(health), si)]
    if "solver" in pictures:
        parts.append(_image("step sizes and iterations", pictures["solver"]))
    origin = {
        "mesh_checksum": mesh["checksum"],
        "versions": summary["versions"],
        "case": summary["case"],
    }
    text = escape(json.dumps(origin, indent=2, ensure_ascii=False))
    parts.append(f"<details><summary>Case and versions</summary><pre>{text}</pre></details>")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta name="format_version" content="{RESULT_FORMAT}">\n'
        f"<title>{title}</title><style>{_STYLE}</style></head><body>\n"
        + "\n".join(parts)
        + "\n</body></html>\n"
    )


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
        parts.append(_image("fatigue indicators, with the first ranks", pictures["fatigue"]))
    for rows, names, indicators in (
        (grains, ["id", "phase", "fatemi_socie_system"], tables.GRAIN_INDICATORS),
        (
            boundaries,
            ["grain_1", "grain_2", "misorientation_deg"],
            tables.BOUNDARY_INDICATORS[::-1],
        ),
    ):
        columns = names + [name + end for name in indicators for end in ("", "_rank")]
        parts += [_table(rows[:_RANKED], columns, si)] if rows else []
    return parts


def _unloadings(summary: dict[str, Any], si: bool) -> list[str]:
    if not (rows := summary.get("unloadings")):
        return []
    offset = summary["case"]["fatigue"]["offset"]
    text = f"The reverse yield stress is that at a plastic strain of {offset:g} back from the turn."
    return ["<h2>Unloadings</h2>", f"<p>{text}</p>", _table(rows[:_RANKED], list(rows[0]), si)]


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


def _image(description: str, png: bytes) -> str:
    return f'<img alt="{description}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'


def _table(rows: Sequence[Mapping[str, Any]], columns: Sequence[str], si: bool) -> str:
    units = {n: shown_unit(_SHOWN_AS[n], si) if n in _SHOWN_AS else Unit("") for n in columns}

    def heading(name: str) -> str:
        text = name.replace("_deg", " (°)").replace("pile_up", "pile-up").replace("_", " ")
        text = "rank" if name.endswith("_rank") else text.replace("fatemi socie", "Fatemi–Socie")
        text = text.replace("variant fraction", "variant")
        text = re.sub("mises|burgers|newton", lambda person: person[0].title(), text)
        return units[name].label(text)

    def cell(name: str, value: Any) -> str:
        return (
            f"{value / units[name].size:.4g}"
            if isinstance(value, float)
            else escape("" if value is None else str(value))
        )

    lines = ["".join(f"<th>{heading(name)}</th>" for name in columns)]
    lines += ["".join(f"<td>{cell(name, row[name])}</td>" for name in columns) for row in rows]
    return (
        f'<div class="table"><table>{"".join(f"<tr>{line}</tr>" for line in lines)}</table></div>'
    )
