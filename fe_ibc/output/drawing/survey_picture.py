"""A microstructure before any solve: its grains, and their statistics beside those asked for."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from fe_ibc.case.survey import Survey
from fe_ibc.crystal.elasticity import COMPONENTS
from fe_ibc.crystal.orientation import bunge_angles, misorientation
from fe_ibc.output.drawing.colour_key import draw_key
from fe_ibc.output.drawing.field_picture import EYE, OBLIQUE, flat_screen
from fe_ibc.output.drawing.microstructure_picture import grain_map
from fe_ibc.output.drawing.scene import Scene
from fe_ibc.output.drawing.texture_picture import MOST_PHASES, draw_textures
from fe_ibc.output.reading.frame import Frame


def survey_picture(survey: Survey) -> Figure:
    phases = list(survey.lattices)[:MOST_PHASES]
    figure = Figure(figsize=(14, 4.4 + 5 * len(phases)), layout="constrained")
    figure.suptitle(survey.case.title[:120], parse_math=False)
    top, *others = figure.subfigures(1 + len(phases), height_ratios=[4.4] + [5] * len(phases))
    grains, key, sizes, angles = top.subplots(1, 4, width_ratios=[4, 1.7, 3, 3])
    if survey.mesh.dim > 1:
        scene = Scene(_frame(survey))
        solid = scene.surfaces.outside(EYE) if survey.mesh.dim == 3 else None
        view = (solid, OBLIQUE) if solid else (scene.section, flat_screen(2))
        grain_map(grains, scene, *view, scene.colours(scene.result), "", with_ids=False)
        draw_key(key, scene)
    for axes in (grains, key):
        axes.set_aspect("equal")
        axes.set_axis_off()
    _sizes(sizes, survey)
    for number, (part, phase) in enumerate(zip(others, phases, strict=True)):
        own, asked = survey.phases == phase, survey.asked_orientations(phase)
        rows = {
            "made": (survey.orientations[own], survey.volumes[own]),
            "asked for": (asked, np.ones(len(asked))),
        }
        label = f"{phase}, " * (len(phases) > 1)
        draw_textures(part.subplots(2, 4), rows, survey.lattices[phase], 0, label)
        (found, shares), colour = survey.misorientations(phase), f"C{number}"
        unrelated = misorientation(asked[1:], asked[:-1], survey.lattices[phase])
        edges = np.arange(1, unrelated.max() + 8, 3) - 2.5
        angles.hist(found, edges, weights=shares, color=colour, alpha=0.5, label=f"{label}made")
        weights = np.full(len(unrelated), shares.sum() / len(unrelated))
        style = {"histtype": "step", "color": colour, "label": "any two of the asked texture"}
        angles.hist(unrelated, edges, weights=weights, **style)
    angles.set(xlabel="misorientation (°)", ylabel="share of the boundaries' area")
    angles.legend(fontsize="small")
    return figure


def _sizes(axes: Any, survey: Survey) -> None:
    size = 1e-6 if survey.si else 1.0
    every = np.concatenate([kind.sizes for kind in survey.size_classes]) / size
    edges = np.geomspace(every.min() / 1.2, every.max() * 1.2, 25)
    for number, kind in enumerate(survey.size_classes):
        name, colour = "made" if kind.name == "sizes" else kind.name, f"C{number}"
        axes.hist(kind.sizes / size, edges, color=colour, alpha=0.5, label=name)
        if np.isfinite(kind.asked).all():
            label = None if number else "asked for"
            axes.hist(kind.asked / size, edges, histtype="step", color="k", label=label)
    axes.set(xscale="log", xlabel="grain size" + " (µm)" * survey.si, ylabel="grains")
    axes.xaxis.set_minor_locator(LogLocator(subs=(2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("{x:g}")
    axes.legend(fontsize="small")


def _frame(survey: Survey) -> Frame:
    """The mesh as fields with no values."""
    mesh = survey.mesh
    ids, grains = np.unique(mesh.grain_ids, return_inverse=True)
    nodes, cells = np.unique(mesh.cells * len(ids) + grains[:, None], return_inverse=True)
    position = np.pad(mesh.points[nodes // len(ids)], [(0, 0), (0, 3 - mesh.dim)])
    fields = {"position": position, "cells": cells, "grain": ids[nodes % len(ids)]}
    rows = zip(ids.tolist(), survey.phases, bunge_angles(survey.orientations), strict=True)
    summary = {
        "mesh": {"dim": mesh.dim, "periods": mesh.periods()},
        "units": "SI" if survey.si else "",
        "grains": [{"id": i, "phase": phase, "euler_deg": angles} for i, phase, angles in rows],
        "case": {"phases": {name: {"lattice": kind} for name, kind in survey.lattices.items()}},
    }
    history = {f"{kind}_{c}": np.zeros(1) for kind in ("stress", "strain") for c in COMPONENTS}
    return Frame(0.0, summary, history, fields, {})
