"""What `fe-ibc transfer` writes."""

from pathlib import Path

from fe_ibc.base.files import write_csv, write_text
from fe_ibc.base.locking import locked
from fe_ibc.base.ownership import claim_folder
from fe_ibc.output.drawing.pictures import as_png, save
from fe_ibc.transfer import page, report
from fe_ibc.transfer.boundaries import Boundaries
from fe_ibc.transfer.sources import Pairs

TRANSFER_FILES = ("transfer.html", "transfer.csv", "transfer_boundaries.csv", "transfer.png")


def write_transfer(
    folder: Path,
    overwrite: bool,
    source: Path | None,
    pairs: Pairs,
    rows: report.Rows,
    boundaries: Boundaries | None,
) -> list[Path]:
    """With no `source`, the rows are one pair's systems. Only a map has `boundaries`."""
    if source is None:
        picture = as_png(report.ranking_picture(rows))
        text = page.ranking_page(rows, picture)
    else:
        picture = as_png(report.pairs_picture(rows, pairs.segments))
        if boundaries:
            text = page.map_page(source.name, pairs, boundaries)
        else:
            text = page.pairs_page(source.name, pairs, rows, picture)
    with locked(folder):
        claim_folder(folder, TRANSFER_FILES, overwrite, [source] if source else [])
        write_csv(folder / "transfer.csv", rows)
        if boundaries:
            write_csv(folder / "transfer_boundaries.csv", boundaries.rows)
        save(picture, folder / "transfer.png")
        write_text(folder / "transfer.html", text)
    return [folder / name for name in TRANSFER_FILES if (folder / name).exists()]
