"""Tables and pictures of slip transfer."""

from dataclasses import fields
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from fe_ibc.base.arrays import Floats
from fe_ibc.crystal.slip_systems import SlipSystems
from fe_ibc.output.drawing.page import counted
from fe_ibc.output.drawing.pictures import new_figure
from fe_ibc.physics.interface.conservation import FLOWS
from fe_ibc.transfer.prediction import Transfer

_MEASURES = (
    "flux", "initial_flux", "schmid", "m_prime", "lrb",
    "residual_burgers", "residual_difference", "residual_sum",
)  # fmt: skip

type Rows = list[dict[str, Any]]


def more_stressed_way(forward: Transfer, backward: Transfer) -> tuple[Transfer, Floats]:
    """For each pair, the direction whose incoming system has the higher Schmid factor."""
    ahead = forward.incoming_schmid >= backward.incoming_schmid - 1e-12
    picked = {
        f.name: np.where(ahead, getattr(forward, f.name).T, getattr(backward, f.name).T).T
        for f in fields(Transfer)
    }
    return Transfer(**picked), ahead


def rows_of(result: Transfer, lattices: list[SlipSystems], pairs: Floats, systems: Floats) -> Rows:
    """One row for each listed pair and outgoing system. Systems count from 1."""
    incoming = result.incoming[pairs]
    columns = {
        "incoming": incoming + 1,
        "incoming_system": np.array(lattices[0].labels)[incoming],
        "incoming_schmid": result.incoming_schmid[pairs],
        "outgoing": systems + 1,
        "outgoing_system": np.array(lattices[1].labels)[systems],
        **{name: getattr(result, name)[pairs, systems] for name in _MEASURES},
        **{name: getattr(result, name)[pairs] for name in (*FLOWS, "threshold")},
    }
    cells = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in cells]


def text_table(rows: Rows, columns: list[str]) -> str:
    cells = [columns] + [
        [f"{row[name]:.3f}" if isinstance(row[name], float) else str(row[name]) for name in columns]
        for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in cells)


def pairs_text(rows: Rows, labels: list[str]) -> str:
    shown = [*labels, "incoming_system", "outgoing_system", "m_prime", *FLOWS, "threshold"]
    return f"{text_table(rows[:20], shown)}\n{len(rows)} pairs in all."


def boundaries_text(rows: Rows, segments: int) -> str:
    shown = ["rank", "grain_a", "grain_b", "length", "m_prime", *FLOWS, "threshold"]
    found = counted(len(rows), "boundary", "boundaries")
    return f"{text_table(rows[:20], shown)}\n{found}, from {segments} pairs in all."


def ranking_text(rows: Rows) -> str:
    top = rows[0]
    shown = ["outgoing", "outgoing_system", "flux", "schmid", "m_prime", "lrb", "residual_burgers"]
    shares = ", ".join(f"{name} {top[name]:.3f}" for name in FLOWS)
    return (
        f"Incoming: system {top['incoming']}, {top['incoming_system']}, Schmid factor "
        f"{top['incoming_schmid']:.3f}\nShares: {shares}\n"
        f"Threshold: {top['threshold']:.3g} times f*\n{text_table(rows, shown)}"
    )


def ranking_picture(rows: Rows) -> Figure:
    rows = rows[:12]
    figure, ((bars, shares),) = new_figure(1, 2, f"Incoming {rows[0]['incoming_system']}", 4.6)
    places = np.arange(len(rows))
    legends = {"flux": "interface law", "m_prime": "m′", "lrb": "LRB", "schmid": "Schmid factor"}
    for number, (name, legend) in enumerate(legends.items()):
        bars.barh(places + 0.2 * number - 0.3, [row[name] for row in rows], 0.2, label=legend)
    bars.set(yticks=places, yticklabels=[row["outgoing_system"] for row in rows])
    bars.invert_yaxis()
    figure.legend(loc="outside lower center", ncols=4, fontsize="small")
    shares.bar(FLOWS, [rows[0][name] for name in FLOWS], color="0.5")
    shares.set(ylabel="share of the Burgers content", ylim=(0, 1))
    return figure


def pairs_picture(rows: Rows, segments: Floats | None) -> Figure:
    """A coloured boundary map; without positions, the law against the classical measures."""
    values = {name: np.array([row[name] for row in rows]) for name in (*FLOWS, *_MEASURES)}
    figure, (panels,) = new_figure(1, 3, height=4.2)
    if segments is None:
        for axes, name in zip(panels, ("m_prime", "lrb", "residual_burgers"), strict=True):
            axes.plot(values[name], values["transmitted"], ".", markersize=4, alpha=0.6)
            axes.set(xlabel=f"{name} of the first-ranked system", ylabel="share transmitted")
        return figure
    titles = {
        "transmitted": "share transmitted",
        "absorbed": "share absorbed",
        "m_prime": "m′ of the first-ranked system",
    }
    for axes, (name, title) in zip(panels, titles.items(), strict=True):
        lines = LineCollection(list(segments), array=values[name], lw=2, capstyle="round")
        axes.add_collection(lines)
        axes.autoscale()
        axes.invert_yaxis()
        axes.set(aspect="equal", title=title, xlabel="x", ylabel="y")
        figure.colorbar(lines, ax=axes, shrink=0.8)
    return figure
