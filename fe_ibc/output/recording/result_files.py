"""The files that one rank writes at the end of a run."""

from pathlib import Path
from typing import Any

import numpy as np

from fe_ibc.base.files import RESULT_FORMAT, replacing, write_csv, write_json, write_text
from fe_ibc.output.drawing.report import report_page
from fe_ibc.output.drawing.scene import Scene
from fe_ibc.output.drawing.viewer import viewer_section
from fe_ibc.output.reading import tables
from fe_ibc.output.reading.in_pieces import INTERFACE_FILE
from fe_ibc.output.reading.result import Result
from fe_ibc.output.recording import checkpoint, cycle_tables, paraview
from fe_ibc.output.recording.texture_files import write_orientations

RUN_FILES = (
    "report.html", "summary.json", "unfinished.json", "earlier_summary.json", "history.csv",
    "grains.csv", "boundaries.csv", "grains.pvd", "interfaces.pvd", "fields.npz", "profiles.png",
    "microstructure.png", "stress_strain.png", "texture.png", "orientations.csv",
    "orientations.ang", "regions.csv", "cycles.csv", "cycles.png", "fatigue.png",
    INTERFACE_FILE, *cycle_tables.FILES, paraview.FRAME_FOLDER, checkpoint.FOLDER,
)  # fmt: skip
_OF_GATHERED = (
    "boundaries.csv", "fields.npz", "profiles.png", "microstructure.png", "texture.png",
    "orientations.csv", "orientations.ang", "regions.csv", "fatigue.png",
)  # fmt: skip


def write_result(folder: Path, result: Result, history: list[dict[str, Any]]) -> list[Path]:
    summary, gathered = result.summary, "pieces" not in result.summary
    # A run that was resumed may have ended the other way before.
    for name in (INTERFACE_FILE,) if gathered else _OF_GATHERED:
        (folder / name).unlink(missing_ok=True)
    write_csv(folder / "history.csv", history)
    write_csv(folder / "grains.csv", tables.grain_rows(summary))
    if result.cycles:
        rows = zip(*(column.tolist() for column in result.cycles.values()), strict=True)
        cells = ([None if cell != cell else cell for cell in row] for row in rows)
        write_csv(
            folder / "cycles.csv", [dict(zip(result.cycles, row, strict=True)) for row in cells]
        )
    if gathered:
        _write_gathered(folder, result)
    images, viewer = _draw(folder, result) if summary["case"]["output"]["pictures"] else ({}, "")
    write_text(folder / "report.html", report_page(summary, result.history, images, viewer))
    # Last, so that summary.json stands for a complete set of files.
    done = summary["status"] == "done"
    written = {key: value for key, value in summary.items() if gathered or key != "interfaces"}
    write_json(folder / ("summary.json" if done else "unfinished.json"), written)
    if done:
        (folder / "unfinished.json").unlink(missing_ok=True)
    return [folder / name for name in RUN_FILES if (folder / name).is_file()]


def _write_gathered(folder: Path, result: Result) -> None:
    summary = result.summary
    if summary["interfaces"]:
        write_csv(folder / "boundaries.csv", tables.boundary_rows(summary))
    for group in {"layer", "population"} & summary["grains"][0].keys():
        table = result.regions(group)
        table = {group: table.pop("region")} | table
        rows = zip(*(column.tolist() for column in table.values()), strict=True)
        write_csv(folder / "regions.csv", [dict(zip(table, row, strict=True)) for row in rows])
    if result.texture:
        write_orientations(folder, summary, result.texture)
    parts = {
        "grains": result.fields,
        "interfaces": result.interface_fields,
        "texture": result.texture,
    }
    arrays = {f"{part}/{k}": values for part in parts for k, values in parts[part].items()}
    with replacing(folder / "fields.npz") as scratch:
        np.savez(scratch, allow_pickle=False, format_version=RESULT_FORMAT, **arrays)


def _draw(folder: Path, result: Result) -> tuple[dict[str, bytes], str]:
    """Saves the pictures, and gives them with the report's viewer."""
    from fe_ibc.output.drawing import pictures, run_pictures

    summary, images = result.summary, {}
    layered = summary["mesh"]["dim"] == 1 or summary["case"]["mesh"]["kind"] == "bicrystal"
    scene = None if layered or "pieces" in summary else Scene(result)
    for name, figure in run_pictures.draw_all(result, scene).items():
        images[name] = pictures.as_png(figure)
        if f"{name}.png" in RUN_FILES:
            pictures.save(images[name], folder / f"{name}.png")
    return images, "" if "pieces" in summary else viewer_section(result, scene)
