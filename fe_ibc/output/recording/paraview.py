"""Time series for ParaView. Each rank writes its own piece of each frame."""

from pathlib import Path

import numpy as np

from fe_ibc.base.files import RESULT_FORMAT, replacing, write_text
from fe_ibc.base.parallel import Comm, on_root, together
from fe_ibc.meshing.microstructure import VTK_CELLS
from fe_ibc.output.reading.piece import Piece

FRAME_FOLDER = "fields"
_HEADER = f'<?xml version="1.0"?>\n<!-- fe_ibc format_version {RESULT_FORMAT} -->\n'


def write_frame(comm: Comm, folder: Path, name: str, times: list[float], piece: Piece) -> None:
    """Write the frame of the last of `times`, and list all frames in `name`.pvd."""
    stem = f"{name}_{len(times) - 1:04d}"
    arrays = piece.columns()
    own_file = f"{stem}_{comm.rank}.vtu" if len(piece.cells) else None

    def write_own() -> None:
        if own_file:
            _write_piece(folder / FRAME_FOLDER / own_file, piece, arrays)

    together(comm, write_own)
    files = [file for file in comm.allgather(own_file) if file]

    def write_indices() -> None:
        write_text(folder / FRAME_FOLDER / f"{stem}.pvtu", _piece_index(files, arrays))
        frames = "".join(
            f'<DataSet timestep="{time!r}" file="{FRAME_FOLDER}/{name}_{frame:04d}.pvtu"/>\n'
            for frame, time in enumerate(times)
        )
        collection = (
            f'<VTKFile type="Collection">\n<Collection>\n{frames}</Collection>\n</VTKFile>\n'
        )
        write_text(folder / f"{name}.pvd", _HEADER + collection)

    on_root(comm, write_indices)


def _write_piece(path: Path, piece: Piece, arrays: dict[str, np.ndarray]) -> None:
    import meshio

    cell_type, order = VTK_CELLS[piece.cell_type]
    mesh = meshio.Mesh(
        piece.positions, [(cell_type, piece.cells[:, order])], point_data=dict(arrays)
    )
    path.parent.mkdir(exist_ok=True)
    with replacing(path) as scratch:
        mesh.write(scratch, file_format="vtu", compression=None)
        with scratch.open("a") as file:
            file.write(_HEADER.partition("\n")[2])


def _piece_index(files: list[str], arrays: dict[str, np.ndarray]) -> str:
    declarations = "".join(
        f'<PDataArray type="{values.dtype.name.capitalize()}" Name="{name}" '
        f'NumberOfComponents="{values.shape[1]}"/>\n'
        for name, values in arrays.items()
    )
    pieces = "".join(f'<Piece Source="{file}"/>\n' for file in files)
    return (
        f'{_HEADER}<VTKFile type="PUnstructuredGrid">\n<PUnstructuredGrid GhostLevel="0">\n'
        '<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>\n'
        f"<PPointData>\n{declarations}</PPointData>\n{pieces}</PUnstructuredGrid>\n</VTKFile>\n"
    )
