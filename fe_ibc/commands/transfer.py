"""Predict slip transfer for a grain pair, a table of pairs or an EBSD map."""

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fe_ibc.commands import shared
from fe_ibc.errors import InputError

if TYPE_CHECKING:
    from fe_ibc.base.arrays import Floats
    from fe_ibc.crystal.slip_systems import SlipSystems
    from fe_ibc.transfer.sources import Pairs

_FILES = ("transfer.csv", "transfer.png")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "file",
        nargs="?",
        type=Path,
        metavar="FILE",
        help="pairs: a table, a TSL boundary file, .ang or .ctf",
    )
    euler: dict[str, Any] = {"nargs": 3, "type": float, "metavar": ("PHI1", "PHI", "PHI2")}
    add("--first", **euler, help="without FILE: the incoming grain's Bunge angles in degrees")
    add("--second", **euler, help="the outgoing grain's")
    add("--normal", nargs=3, type=float, metavar=("X", "Y", "Z"), help="the boundary's normal")
    load = parser.add_mutually_exclusive_group(required=True)
    load.add_argument("--tension", choices="xyz", help="uniaxial stress along an axis")
    load.add_argument("--stress", nargs=6, type=float, metavar=("XX", "YY", "ZZ", "YZ", "XZ", "XY"))
    add("--lattice", required=True, help="fcc, bcc or hcp; with families, as in bcc:110,112")
    add("--second-lattice", metavar="LATTICE", help="default: that of the first grain")
    add("--c-over-a", type=float, metavar="RATIO", help="for hcp; default: ideal")
    add(
        "--size-ratio",
        type=float,
        default=1.0,
        metavar="RATIO",
        help="second over first lattice parameter",
    )
    add(
        "--incoming",
        metavar="SYSTEM",
        help='a number from 1, or "(1 1 1)[1 -1 0]"; default: the most stressed',
    )
    add(
        "--frame",
        choices=("edax", "oxford", "same"),
        help="how a map's Euler axes lie; default: the vendor's",
    )
    shared.add_output(parser, "print only, or results/FILE-transfer for a FILE")


def execute(options: argparse.Namespace) -> int:
    import numpy as np

    from fe_ibc.base.files import claim_folder, write_csv
    from fe_ibc.output.pictures import save
    from fe_ibc.physics.interface.conservation import FLOWS
    from fe_ibc.transfer import report
    from fe_ibc.transfer.prediction import slip_transfer

    if not shared.is_first_rank():
        return 0
    if not (0 < options.size_ratio < 100 and 1 <= (options.c_over_a or 1) <= 3):
        raise InputError("--size-ratio must be positive, and --c-over-a between 1 and 3")
    lattices = [
        _lattice(text, options)
        for text in (options.lattice, options.second_lattice or options.lattice)
    ]
    pairs, incoming = _pairs(options), _incoming(options.incoming, lattices[0])

    def predict(first: "Floats", second: "Floats") -> Any:
        arrays = first, second, pairs.normals, _stress(options)
        return slip_transfer(*arrays, *lattices, incoming=incoming, size_ratio=options.size_ratio)

    result, labels = predict(pairs.first, pairs.second), dict(pairs.labels)
    if pairs.segments is not None:
        if options.second_lattice:
            raise InputError("--second-lattice: a map does not say which side has it; use a table")
        result, ahead = report.more_stressed_way(result, predict(pairs.second, pairs.first))
        labels["from_grain"] = ["a" if forward else "b" for forward in ahead]
        labels |= dict(
            zip(("x1", "y1", "x2", "y2"), pairs.segments.reshape(-1, 4).T.tolist(), strict=True)
        )

    out = options.out
    if options.file:
        out = out or Path("results", f"{options.file.stem}-transfer")
        rows = report.rows_of(result, lattices, np.arange(len(pairs.first)), result.ranking[:, 0])
        rows = [
            {key: values[i] for key, values in labels.items()} | row for i, row in enumerate(rows)
        ]
        shown = [*pairs.labels, "incoming_system", "outgoing_system", "m_prime", *FLOWS]
        print(
            report.text_table(rows[:20], shown),
            f"{len(rows)} pairs in all.",
            *pairs.assumptions,
            sep="\n",
        )
    else:
        rows = report.rows_of(result, lattices, 0 * result.ranking[0], result.ranking[0])
        top = rows[0]
        print(
            f"Incoming: system {top['incoming']}, {top['incoming_system']}, Schmid factor "
            f"{top['incoming_schmid']:.3f}"
        )
        print("Shares:", ", ".join(f"{name} {top[name]:.3f}" for name in FLOWS))
        shown = [
            "outgoing",
            "outgoing_system",
            "flux",
            "schmid",
            "m_prime",
            "lrb",
            "residual_burgers",
        ]
        print(report.text_table(rows, shown))
    if out:
        claim_folder(out, _FILES, options.overwrite)
        write_csv(out / _FILES[0], rows)
        figure = (
            report.pairs_picture(rows, pairs.segments)
            if options.file
            else report.ranking_picture(rows)
        )
        save(figure, out / _FILES[1])
        print("Wrote", *(f"  {out / name}" for name in _FILES), sep="\n")
    return 0


def _lattice(text: str, options: argparse.Namespace) -> "SlipSystems":
    from fe_ibc.crystal.slip_systems import IDEAL_C_OVER_A, slip_systems

    name, _, families = text.lower().partition(":")
    try:
        return slip_systems(
            name, families.split(",") if families else None, options.c_over_a or IDEAL_C_OVER_A
        )
    except ValueError as error:
        raise InputError(f"--lattice: {error}") from None


def _stress(options: argparse.Namespace) -> "Floats":
    import numpy as np

    from fe_ibc.crystal.elasticity import MANDEL_FACTORS, from_mandel

    components = options.stress or np.eye(6)["xyz".index(options.tension)]
    return from_mandel(MANDEL_FACTORS * components)


def _pairs(options: argparse.Namespace) -> "Pairs":
    import numpy as np

    from fe_ibc.crystal.orientation import orientation_matrix
    from fe_ibc.transfer.sources import Pairs, read_pairs

    given = [value is not None for value in (options.first, options.second, options.normal)]
    if options.file and not any(given):
        return read_pairs(options.file, options.frame, options.lattice.lower().startswith("hcp"))
    if options.file or not all(given) or not np.isfinite([options.first, options.second]).all():
        raise InputError("give either a FILE, or numbers for all of --first, --second and --normal")
    first, second = (
        orientation_matrix("euler_deg", [angles]) for angles in (options.first, options.second)
    )
    return Pairs(first, second, np.array([options.normal]))


def _incoming(text: str | None, systems: "SlipSystems") -> int | None:
    if text is None:
        return None
    if text.isdecimal():
        return int(text) - 1

    def key(label: str) -> list[tuple[int, ...]]:
        parts = [tuple(map(int, re.findall(r"-?\d", part))) for part in label.split(")")]
        return [max(part, tuple(-index for index in part)) for part in parts]

    known = [key(label) for label in systems.labels]
    if key(text) not in known:
        raise InputError(f"--incoming: no system {text}; choose from {', '.join(systems.labels)}")
    return known.index(key(text))
