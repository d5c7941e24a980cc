"""Arguments and printing that the subcommands share."""

import argparse
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fe_ibc.errors import InputError

if TYPE_CHECKING:
    from fe_ibc.case.reading import LoadedCase
    from fe_ibc.meshing.microstructure import Microstructure

_RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")


def is_first_rank() -> bool:
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi:
        return mpi.COMM_WORLD.rank == 0
    return all(os.environ.get(name, "0") == "0" for name in _RANK_VARIABLES)


def say(text: str, stream: Any = None, end: str = "\n") -> None:
    """The work goes on if nobody is listening, as when the output is piped into `head`."""
    stream = stream or sys.stdout
    try:
        if is_first_rank():
            print(text, file=stream, end=end, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def add_case(parser: argparse.ArgumentParser, optional: bool = False) -> None:
    parser.add_argument("case", type=Path, metavar="CASE.toml", nargs="?" if optional else None)
    parser.add_argument(
        "--set", action="extend", nargs="+", default=[], metavar="KEY=VALUE",
        help="change a key of the case, as in interface.kappa=0; KEY= removes it",
    )  # fmt: skip


def add_output(parser: argparse.ArgumentParser, default: str, resume: str | None = None) -> None:
    parser.add_argument("--out", type=Path, metavar="DIR", help=f"default: {default}")
    earlier = parser.add_mutually_exclusive_group()
    earlier.add_argument("--overwrite", action="store_true", help="replace earlier results in DIR")
    if resume:
        earlier.add_argument("--resume", action="store_true", help=resume)


def add_picture(parser: argparse.ArgumentParser, default: str) -> None:
    text = f"draw the grains, their sizes, texture and misorientations; default: {default}"
    parser.add_argument("--picture", type=Path, metavar="FILE.png", help=text)


def add_seeds(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seeds", type=int, metavar="N", help="take means over N microstructures")


def show_survey(loaded: "LoadedCase", mesh: "Microstructure", picture: Path | None) -> None:
    from fe_ibc.base.ownership import own_files
    from fe_ibc.case.survey import Survey

    survey = Survey(loaded, mesh)
    say("\n".join(survey.lines()))
    if picture is None:
        say("--picture FILE.png draws them.")
    elif is_first_rank():
        from fe_ibc.output.drawing.pictures import save
        from fe_ibc.output.drawing.survey_picture import survey_picture

        if not picture.parent.is_dir():
            raise InputError(f"--picture: there is no folder {picture.parent}")
        if picture.suffix.lower() != ".png":
            raise InputError("--picture: give a name that ends in .png")
        own_files(picture.parent, [picture.name])
        save(survey_picture(survey), picture)
        say(f"Wrote {picture}")


def assignments(flag: str, texts: list[str]) -> dict[str, str]:
    for text in texts:
        if "=" not in text:
            raise InputError(f"{flag} {text}: expected KEY=VALUE")
    return {key.strip(): value for key, _, value in (text.partition("=") for text in texts)}


def changes(options: argparse.Namespace) -> dict[str, Any]:
    from fe_ibc.case.reading import parse_value

    given = assignments("--set", options.set)
    return {key: parse_value(text) if text.strip() else None for key, text in given.items()}


def write_new(path: Path, text: str) -> None:
    if not is_first_rank():
        return
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another --out") from None
