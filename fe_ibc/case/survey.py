"""What a case's microstructure has, beside what was asked for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.case.assignment import assign
from fe_ibc.case.meshes import MeshFacts
from fe_ibc.case.reading import LoadedCase
from fe_ibc.crystal import texture
from fe_ibc.crystal.orientation import misorientation
from fe_ibc.meshing.microstructure import Microstructure
from fe_ibc.meshing.survey import boundary_areas, volumes_and_centres

_DRAWS = 4000


@dataclass(frozen=True)
class SizeClass:
    """A layer, a population or all grains. Twins count with their parent."""

    name: str
    sizes: Floats
    asked: Floats
    """NaN where no size was asked for."""
    share: float


class Survey:
    def __init__(self, loaded: LoadedCase, mesh: Microstructure) -> None:
        self.case, self.mesh, self.si = loaded.case, mesh, loaded.has_units
        assigned = assign(loaded, MeshFacts.of(mesh))
        self.orientations, self.phases = assigned.orientations, np.array(assigned.phases)
        self.volumes = volumes_and_centres(mesh)[0]
        self.lattices = {name: self.case.phases[name].lattice for name in assigned.phases}

    @cached_property
    def size_classes(self) -> list[SizeClass]:
        groups, ids = self.mesh.groups, np.unique(self.mesh.grain_ids)
        parents, firsts, rows = np.unique(groups.get("parent", ids), True, True)
        volumes, asked = np.bincount(rows, self.volumes), self.mesh.asked_sizes
        asked = np.full(len(parents), np.nan) if asked is None else asked[parents - 1]
        word = next((word for word in ("layer", "population") if word in groups), "")
        kinds = groups[word][firsts] if word else np.ones(len(parents), int)
        return [
            SizeClass(
                f"{word} {kind}" if word else "sizes",
                volumes[kinds == kind] ** (1 / self.mesh.dim),
                asked[kinds == kind],
                volumes[kinds == kind].sum() / volumes.sum(),
            )
            for kind in np.unique(kinds)
        ]

    def pairs_within(self, phase: str) -> tuple[Ints, Floats]:
        """Its neighbours, and their shares of all boundaries' area."""
        pairs, areas = self._boundaries
        within = (self.phases[pairs] == phase).all(axis=1)
        return pairs[within], areas[within] / (areas.sum() or 1.0)

    def misorientations(self, phase: str) -> tuple[Floats, Floats]:
        pairs, shares = self.pairs_within(phase)
        first, second = self.orientations[pairs.T]
        return misorientation(first, second, self.lattices[phase]), shares

    def asked_orientations(self, phase: str) -> Floats:
        """Many, drawn as the grains' were but with no twins or special boundaries."""
        kinds = [(v, parts) for name, v, parts in self.mesh.asked_textures if name == phase]
        kinds, rng = kinds or [(1.0, [])], np.random.default_rng(0)
        total = sum(volume for volume, _ in kinds)
        drawn = [
            texture.drawn(parts, np.ones(1 + int(_DRAWS * volume / total)), rng)
            for volume, parts in kinds
        ]
        return rng.permutation(np.vstack(drawn))

    def lines(self) -> list[str]:
        unit, size = (" µm", 1e-6) if self.si else ("", 1.0)

        def described(sizes: Floats) -> str:
            mean = np.mean(sizes**self.mesh.dim) ** (1 / self.mesh.dim) / size
            return f"{mean:.3g}{unit} with a spread of {np.log(sizes).std():.2f}"

        found = [
            f"{kind.name:13} {len(kind.sizes)} grains of {described(kind.sizes)}"
            + f", {kind.share:.0%} of the volume" * (len(self.size_classes) > 1)
            + (f" (asked: {described(kind.asked)})" if np.isfinite(kind.asked).all() else "")
            for kind in self.size_classes
        ]
        special = np.zeros(2)
        for phase, lattice in self.lattices.items():
            pairs, shares = self.pairs_within(phase)
            first, second = self.orientations[pairs.T]
            special += shares @ texture.special_kinds(first, second, lattice)
        asked = (getattr(self.case.orientations, key) for key in texture.SPECIAL)
        texts = (
            f"{share:.0%} {name}" + ("" if wanted is None else f" (asked: {wanted:.0%})")
            for name, share, wanted in zip(("low-angle", "Σ3"), special, asked, strict=True)
        )
        return [*found, f"{'boundaries':13} by area, {' and '.join(texts)}"]

    @cached_property
    def _boundaries(self) -> tuple[Ints, Floats]:
        return boundary_areas(self.mesh)
