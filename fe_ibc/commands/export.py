"""Write a case's boundaries as JSON, the facet's law in C and Fortran, or a case as TOML."""

import argparse
import json
import sys
from pathlib import Path

from fe_ibc.base.installation import load_dolfinx
from fe_ibc.commands import shared
from fe_ibc.errors import InputError

_LIBRARY = Path(__file__).parents[1] / "library"
_LIBRARY_FILES = ("fe_ibc.h", "fe_ibc.c", "fe_ibc.f90")


def configure(parser: argparse.ArgumentParser) -> None:
    shared.add_case(parser, optional=True)
    parser.add_argument("--out", type=Path, metavar="FILE.json", help="for the case's boundaries")
    parser.add_argument(
        "--toml", type=Path, metavar="FILE.toml", help="for a DAMASK or FEPX problem as a case"
    )
    parser.add_argument("--library", type=Path, metavar="DIR", help="for the law's source files")


def execute(options: argparse.Namespace) -> int:
    has_case = options.case is not None
    if has_case != bool(options.out or options.toml) or not (has_case or options.library):
        raise InputError("give a case and --out FILE.json or --toml FILE.toml, or --library DIR")
    if options.set and not has_case:
        raise InputError("--set needs a case; the library takes its constants as arguments")
    if options.library:
        _write_library(options.library)
    if options.toml:
        _write_case(options)
    if options.out:
        _write_boundaries(options)
    return 0


def _write_case(options: argparse.Namespace) -> None:
    from fe_ibc.case.reading import read_tables, with_changes
    from fe_ibc.case.schema import CASE_FORMAT
    from fe_ibc.case.writing import moved, toml_text

    tables, folder = read_tables(options.case)
    tables = moved(with_changes(tables, shared.changes(options)), folder, options.toml.parent)
    shared.write_new(options.toml, toml_text({"format_version": CASE_FORMAT} | tables))
    shared.say(f"Wrote {options.toml}")


def _write_library(folder: Path) -> None:
    """A file that differs may have been edited, so none is replaced."""
    texts = {folder / name: (_LIBRARY / name).read_text("utf-8") for name in _LIBRARY_FILES}
    try:
        for path in (path for path in texts if path.exists()):
            if path.read_text("utf-8", errors="replace") != texts[path]:
                raise InputError(f"{path} exists, and differs; move it, or choose another folder")
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}; choose another") from None
    for path in (path for path in texts if not path.exists()):
        shared.write_new(path, texts[path])
    shared.say("\n  ".join(["Wrote", *map(str, texts)]))


def _write_boundaries(options: argparse.Namespace) -> None:
    load_dolfinx()
    from mpi4py import MPI

    from fe_ibc.base.parallel import ending_all_ranks
    from fe_ibc.case.build import build_model
    from fe_ibc.case.reading import load_case
    from fe_ibc.output.recording.boundary_export import boundary_records, export_format
    from fe_ibc.physics.custom_laws import Laws
    from fe_ibc.studies.specimens import discretise

    loaded = load_case(options.case, shared.changes(options))
    if loaded.case.is_local:
        raise InputError("a local case has no interface law; give the phases a plane_spacing")
    with ending_all_ranks(MPI.COMM_WORLD):
        specimen = discretise(loaded, MPI.COMM_WORLD)
    model = build_model(loaded, specimen.facts, Laws())
    for note in model.origin.warnings:
        shared.say(f"warning: {note}", sys.stderr)
    records = boundary_records(specimen.space.points, model, specimen.facts.grain_ids)
    content = {
        "format_version": export_format(records),
        "units": loaded.units,
        "boundaries": records,
    }
    shared.write_new(options.out, json.dumps(content) + "\n")
    shared.say(f"Wrote {options.out}: {len(records)} boundaries")
