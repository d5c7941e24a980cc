"""The folder of a sweep: its finished points, and what they were computed from."""

import hashlib
import json
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from fe_ibc.base.files import RESULT_FORMAT, write_json
from fe_ibc.base.input_files import checksum
from fe_ibc.base.ownership import claim_folder, own_files
from fe_ibc.errors import InputError
from fe_ibc.output.recording.provenance import changed_keys

SWEEP_FILES = (
    "sweep.html", "sweep.json", "sweep.csv", "sweep.png", "curves.csv", "curves.png",
    "ensemble.csv", "ensemble_curves.csv", "hall_petch.csv", "points", "pages",
)  # fmt: skip

type Point = Mapping[str, Any]
type Summary = dict[str, Any]


def as_text(content: Any) -> str:
    return json.dumps(content, default=lambda value: value.tolist(), allow_nan=False)


def save_point(folder: Path, summary: Summary) -> None:
    write_json(point_file(folder, summary["point"]), summary)


def open_folder(
    folder: Path,
    tables: dict[str, Any],
    laws: dict[str, Any],
    points: list[Point],
    resume: bool,
    overwrite: bool,
) -> dict[int, Summary]:
    """The points that an earlier sweep of the same case and laws has finished."""
    record = folder / "points" / "case.json"
    stamp = {"format_version": RESULT_FORMAT, "case": json.loads(as_text(tables)), "laws": laws}
    if not (resume and record.exists()):
        claim_folder(folder, SWEEP_FILES, overwrite)
        record.parent.mkdir(exist_ok=True)
        write_json(record, stamp)
        return {}
    own_files(folder, SWEEP_FILES)
    stored = _read(record, "case")
    if stored["case"] != stamp["case"]:
        raise InputError(
            f"cannot resume: the sweep in {folder} is of another case; use a new --out"
        )
    for key in changed_keys(stored.get("laws", laws), laws):
        raise InputError(
            f"cannot resume: {key} changed since the sweep in {folder}; use a new --out"
        )
    files = {number: point_file(folder, point) for number, point in enumerate(points)}
    found = {number: _read(path, "status") for number, path in files.items() if path.exists()}
    return {number: summary for number, summary in found.items() if summary["status"] == "done"}


def check_inputs(
    summaries: Iterable[Summary], case_folder: Path, still_holds: Callable[[Summary], bool]
) -> None:
    """Refuses if a file has changed. `still_holds` judges points that list no inputs."""
    present = cache(lambda name: checksum(case_folder / name))
    for summary in summaries:
        changed = [
            name for name, then in summary.get("inputs", {}).items() if present(name) != then
        ]
        if "inputs" not in summary and not still_holds(summary):
            changed = ["the mesh or the orientations"]
        if changed:
            raise InputError(
                f"cannot resume: {' and '.join(changed)} changed since the point "
                f"{summary['point']} was solved. Undo that, or start afresh with another --out"
            )


def refuse_mixed(summaries: Iterable[Summary]) -> None:
    """A file may also be edited while the sweep runs."""
    seen: dict[str, str] = {}
    for summary in summaries:
        for name, content in summary.get("inputs", {}).items():
            if seen.setdefault(name, content) != content:
                raise InputError(
                    f"{name} changed while the sweep ran, so its points do not belong together; "
                    "run it again with --overwrite"
                )


def point_file(folder: Path, point: Point) -> Path:
    return folder / "points" / f"{hashlib.sha256(as_text(point).encode()).hexdigest()[:20]}.json"


def _read(path: Path, key: str) -> dict[str, Any]:
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
        version, _ = int(content["format_version"]), content[key]
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"cannot resume: {path} is damaged; remove it, or use --overwrite"
        ) from None
    if version > RESULT_FORMAT:
        raise InputError(f"cannot resume: {path} has the newer format {version}; upgrade fe_ibc")
    return content
