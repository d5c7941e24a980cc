"""EBSD maps, read with orix and cut into grains."""

import contextlib
import io
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from fe_ibc.base.arrays import Floats, Ints, ratio
from fe_ibc.base.text_files import read_text
from fe_ibc.crystal.orientation import misorientation, orientation_matrix, symmetries
from fe_ibc.errors import InputError
from fe_ibc.meshing.grids import box_grid
from fe_ibc.meshing.hdf5 import load_h5py
from fe_ibc.meshing.microstructure import Microstructure
from fe_ibc.meshing.periodicity import lowest_linked

# The map's x, y and z axes, as columns in the axes that the file's Euler angles refer to.
SAMPLE_FRAMES = {
    "edax": np.array([[0.0, -1, 0], [-1, 0, 0], [0, 0, -1]]),
    "oxford": np.diag([1.0, -1, -1]),
    "same": np.eye(3),
}
SUFFIXES = (".ang", ".ctf")
_LAUE_GROUPS = {"m-3m": "fcc", "6/mmm": "hcp"}
_CTF_LAUE_GROUPS = ["-1", "2/m", "mmm", "4/m", "4/mmm", "-3", "-3m", "6/m", "6/mmm", "m-3", "m-3m"]
_MAX_PIXELS = 20_000_000


@dataclass(frozen=True)
class GrainMap:
    """Square pixels, indexed [x, y]. Orientations are in the map's own axes."""

    grains: Ints
    """Each pixel's grain, counted from 0."""
    step: float
    orientations: Floats
    phases: list[str]
    """The phase's name for each grain."""
    hexagonal: list[bool]
    frame: str

    def mesh(self) -> Microstructure:
        mesh = box_grid(
            [self.step * np.arange(n + 1) for n in self.grains.shape], self.grains + 1, False
        )
        mesh.orientations = dict(enumerate(self.orientations, 1))
        mesh.phases = dict(enumerate(self.phases, 1))
        return mesh


def read_map(
    path: Path, frame: str | None = None, threshold_deg: float = 5.0, min_pixels: int | None = None
) -> GrainMap:
    """Neighbours within `threshold_deg` share a grain. Smaller grains and gaps join the nearest."""
    is_oxford = path.suffix.lower() == ".ctf"
    frame = frame or ("oxford" if is_oxford else "edax")
    source = _load(path, is_oxford)
    pixels, step = _square_pixels(np.stack([source.x, source.y], axis=1), path)
    matrices = orientation_matrix("euler_rad", source.rotations.to_euler()) @ SAMPLE_FRAMES[frame]
    phase_ids, lattices, names = source.phase_id, {}, {}
    for number, phase in source.phases_in_data:
        if number >= 0:
            laue = phase.point_group.laue.name if phase.point_group else "unknown"
            lattices[number], names[number] = _lattice(path, phase.name, laue), phase.name
            if is_oxford and lattices[number] == "hcp":
                # Oxford has x along [1 0 −1 0]; EDAX, like this package, along [2 −1 −1 0].
                turn = orientation_matrix("euler_deg", [-30, 0, 0])
                matrices[phase_ids == number] = turn @ matrices[phase_ids == number]

    matrices, phase_ids = matrices[pixels.ravel()], phase_ids[pixels.ravel()]
    links = pixel_neighbours(pixels.shape)
    joined = np.zeros(len(links), bool)
    for number, lattice in lattices.items():
        within = np.flatnonzero(np.all(phase_ids[links] == number, axis=1))
        one, other = matrices[links[within].T]
        joined[within] = misorientation(one, other, lattice) < threshold_deg
    labels = lowest_linked(pixels.size, links[joined])
    min_pixels = min_pixels or (4 if pixels.size >= 100 else 1)
    kept = (np.bincount(labels)[labels] >= min_pixels) & (phase_ids >= 0)
    if not kept.any():
        raise InputError(f"{path} has no indexed grain of {min_pixels} pixels; lower min_pixels")
    firsts, members = np.unique(labels[kept], return_inverse=True)
    nearest = distance_transform_edt(~kept.reshape(pixels.shape), return_indices=True)[1]
    grains = np.searchsorted(firsts, labels.reshape(pixels.shape)[tuple(nearest)])
    by_grain = np.split(matrices[kept][np.argsort(members)], np.cumsum(np.bincount(members))[:-1])
    kinds = [lattices[number] for number in phase_ids[firsts]]
    return GrainMap(
        grains,
        step,
        np.array(list(map(_mean_orientation, by_grain, kinds))),
        [names[number] for number in phase_ids[firsts]],
        [kind == "hcp" for kind in kinds],
        frame,
    )


def pixel_neighbours(shape: tuple[int, ...]) -> Ints:
    """Pairs of flat indices, the lower first: neighbours along x, then along y."""
    index = np.arange(np.prod(shape)).reshape(shape)
    sides = (index[:-1], index[1:]), (index[:, :-1], index[:, 1:])
    return np.vstack([np.stack([low.ravel(), high.ravel()], axis=1) for low, high in sides])


def _lattice(path: Path, name: str, laue: str) -> str:
    if laue not in _LAUE_GROUPS:
        raise InputError(
            f"{path} cannot serve: its phase {name} has the Laue group {laue}, and only cubic "
            "(m-3m) and hexagonal (6/mmm) crystals have slip systems here"
        )
    return _LAUE_GROUPS[laue]


def _load(path: Path, is_oxford: bool) -> Any:
    text = read_text(path)
    if is_oxford:
        # A map with no usable phase is refused for that, whatever else is wrong with it.
        rows = [line.split("\t") for line in text[:20_000].splitlines() if line.count(";") == 4]
        groups = [
            (row[2], _CTF_LAUE_GROUPS[(int(row[3]) - 1) % 11])
            for row in rows
            if row[3:4] and row[3].isdecimal()
        ]
        if groups and not any(laue in _LAUE_GROUPS for _, laue in groups):
            _lattice(path, *groups[0])
    load_h5py()
    try:
        from orix.io.plugins import ang, ctf
    except ImportError:
        raise InputError(
            "reading EBSD maps needs orix; install it with: pip install orix"
        ) from None
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        clean = Path(folder, "map")
        clean.write_text(text, encoding="ascii", errors="replace")
        try:
            with contextlib.redirect_stdout(io.StringIO()):
                return (ctf if is_oxford else ang).file_reader(str(clean))
        except Exception as error:  # a damaged file can make the parser fail in any way
            raise InputError(f"orix cannot read {path} ({error}); export the map again") from error


def _square_pixels(positions: Floats, path: Path) -> tuple[Ints, float]:
    """For each pixel of a square grid the nearest measurement; this also serves hexagonal grids."""
    tree = KDTree(positions)
    step = float(np.median(tree.query(positions[:1000], 2)[0][:, 1]))
    counts = np.round(ratio(np.ptp(positions, axis=0), step)) + 1
    if counts.min() < 2 or counts.prod() > _MAX_PIXELS:
        raise InputError(f"{path}: a map needs 2 rows or more, and at most {_MAX_PIXELS:,} pixels")
    centres = np.stack(np.meshgrid(*map(np.arange, counts), indexing="ij"), axis=-1)
    return tree.query(positions.min(axis=0) + step * centres)[1], step


def _mean_orientation(matrices: Floats, lattice: str) -> Floats:
    group = symmetries(lattice)
    closeness = (matrices[0] @ matrices.swapaxes(1, 2)).reshape(-1, 9) @ group.reshape(-1, 9).T
    return Rotation.from_matrix(group[closeness.argmax(axis=1)] @ matrices).mean().as_matrix()
