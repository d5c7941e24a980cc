"""One small block of grains, written in each format with seeded quirks."""

import itertools
from dataclasses import dataclass

import meshio
import numpy as np

from fe_ibc.base.installation import load_h5py

load_h5py()
import h5py  # noqa: E402

# A box's corners in VTK's order, and the ways to fill it that conform to their neighbours.
CORNERS = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
FILLINGS = {
    "hexahedron": [range(8)],
    "wedge": [(0, 1, 2, 4, 5, 6), (0, 2, 3, 4, 6, 7)],
    "quad": [range(4)],
    "triangle": [(0, 1, 2), (0, 2, 3)],
}
GMSH_TYPES = {"line": 1, "triangle": 2, "quad": 3, "hexahedron": 5, "wedge": 6}
ABAQUS_TYPES = {"triangle": "CPE3", "quad": "CPS4R", "hexahedron": "C3D8", "wedge": "C3D6"}


@dataclass
class Block:
    """4 by 3 (by 3) unit boxes. Grains are slabs along x, and the face x = 4 is named."""

    points: np.ndarray
    cells: list
    face: list
    volumes: dict


def block(rng, dim, mixed):
    counts, ids = (4, 3, 3 * (dim == 3)), rng.permutation(30)[:3] + 1
    points = rng.permutation(list(itertools.product(*(range(n + 1) for n in counts))))
    number = {tuple(point): i for i, point in enumerate(points.tolist())}
    kinds = ("hexahedron", "wedge") if dim == 3 else ("quad", "triangle")
    choices, cells, face = rng.integers(1 + mixed, size=counts[:2]), [], []
    for x, y, z in itertools.product(*(range(max(n, 1)) for n in counts)):
        box = [number[x + i, y + j, z + k] for i, j, k in CORNERS[: 2**dim]]
        kind = kinds[choices[x, y]]
        cells += [(kind, int(ids[min(x, 2)]), [box[i] for i in part]) for part in FILLINGS[kind]]
        if x == 3:
            face.append([box[i] for i in ((1, 2, 6, 5) if dim == 3 else (1, 2))])
    area = 3 ** (dim - 1)
    volumes = dict(zip(ids.tolist(), (area, area, 2 * area), strict=True))
    return Block(
        points.astype(float), [cells[i] for i in rng.permutation(len(cells))], face, volumes
    )


def labels(rng, count):
    return rng.permutation(10 * count)[:count] + 1


def gmsh(rng, model, folder, version, binary):
    """After the Gmsh reference manual, section 10."""
    tags, dim = labels(rng, len(model.points)), 2 + (len(model.face[0]) == 4)
    out = [f"$MeshFormat\n{version} {int(binary)} 8\n".encode()]

    def put(kinds, *values):
        if binary:
            kinds = kinds.ljust(len(values), kinds[-1])
            types = {"i": "<i4", "s": "<u8", "f": "<f8"}
            out.extend(np.array(v, types[k]).tobytes() for k, v in zip(kinds, values, strict=True))
        else:
            out.append(f"{' '.join(map(str, values))}\n".encode())

    def text(words):
        out.append(words.encode())

    if binary:
        put("i", 1)
    text(f'\n$EndMeshFormat\n$PhysicalNames\n1\n{dim - 1} 77 "far end"\n$EndPhysicalNames\n')
    rows = [(kind, dim, grain, nodes) for kind, grain, nodes in model.cells]
    rows += [("quad" if dim == 3 else "line", dim - 1, 77, nodes) for nodes in model.face]
    if version == 2.2:
        text(f"$Nodes\n{len(tags)}\n")
        for tag, point in zip(tags, model.points, strict=True):
            put("if", tag, *point)
        text(f"\n$EndNodes\n$Elements\n{len(rows)}\n")
        for i, (kind, _, group, nodes) in enumerate(rows, 1):
            own = [group, 5, 1, 1][: rng.integers(2, 5)]
            head = (GMSH_TYPES[kind], 1, len(own), i) if binary else (i, GMSH_TYPES[kind], len(own))
            put("i", *head, *own, *tags[nodes])
    else:
        text("$Entities\n")
        put("s", *np.bincount([d for _, d, _, _ in rows], minlength=4))
        for i, (_, d, group, _) in sorted(enumerate(rows, 1), key=lambda row: row[1][1]):
            groups = [group * rng.choice([-1, 1]), *[78] * (d < dim and i % 2)][::-1]
            put("iffffffs" + "i" * len(groups) + "s", i, *[0] * 6, len(groups), *groups, 0)
        text("\n$EndEntities\n$Nodes\n")
        put("ssssiiis", 1, len(tags), 1, tags.max(), dim, 1, 0, len(tags))
        put("s", *tags)
        put("f", *model.points.ravel())
        text("\n$EndNodes\n$Elements\n")
        put("s", len(rows), len(rows), 1, len(rows))
        for i, (kind, d, _, nodes) in enumerate(rows, 1):
            put("iiis", d, i, GMSH_TYPES[kind], 1, i, *tags[nodes])
    text("\n$EndElements\n")
    (folder / "m.msh").write_bytes(b"".join(out))
    return folder / "m.msh"


def abaqus(rng, model, folder, assembly):
    tags, numbers = labels(rng, len(model.points)), labels(rng, len(model.cells))
    lines, shift = ["*Heading", "a block"], rng.normal(size=3) * assembly

    def card(keyword, *rows):
        lines.append(rng.choice([keyword, keyword.upper(), keyword.replace(", ", ",\n ")]))
        for row in rows:
            lines.extend(["** a remark", ""][: rng.integers(3)])
            lines.append(", ".join(map(str, row)) + rng.choice(["", ","]))

    if assembly:
        card("*Part, name=Block")
    start = len(lines)
    # The instance's shift and quarter turn about (1, 2, 0) bring these back.
    x, y, z = (model.points - [1, 2, 0]).T
    points = np.column_stack([y + 1, 2 - x, z]) - shift if assembly else model.points
    card("*Node", *([tag, *point] for tag, point in zip(tags, points, strict=True)))
    (folder / "nodes.inp").write_text("\n".join(lines[start:]))
    lines[start:] = ["*Include, input=nodes.inp"]
    pattern = rng.choice(["Grain{}_set", "GRAIN-{}", "poly{}", '"my grain {}"'])
    for number, (kind, grain, nodes) in zip(numbers, model.cells, strict=True):
        card(f"*Element, type={ABAQUS_TYPES[kind]}, elset=All", [number, *tags[nodes]])
        card(f"*Elset, elset={pattern.format(grain)}", [number])
    card("*Elset, elset=Set-1, generate", [1, numbers.max()])
    where = ", instance=Block-1" * assembly
    if assembly:
        card("*End Part")
        card("*Assembly, name=A")
        card("*Instance, name=Block-1, part=Block", shift, [1, 2, 0, 1, 2, 5, 90])
        card("*End Instance")
        card("*Node", [tags[0], 9, 9, 9])
    card(f"*Nset, nset=some{where}", *(tags[nodes] for nodes in model.face[1:]))
    card(f'*Nset, nset="far end"{where}', tags[model.face[0]])
    card('*Nset, nset="Far End"', ["some"])
    if assembly:
        card("*End Assembly")
    (folder / "m.inp").write_text(rng.choice(["\n", "\r\n"]).join(lines) + "\n")
    return folder / "m.inp"


def with_meshio(model, folder, suffix, **options):
    facet = "quad" if len(model.face[0]) == 4 else "line"
    rows = sorted([*model.cells, *((facet, 77, nodes) for nodes in model.face)])
    blocks = [list(group) for _, group in itertools.groupby(rows, key=lambda row: row[0])]
    cells = [(some[0][0], np.array([row[2] for row in some])) for some in blocks]
    grains = [np.array([row[1] for row in some]) for some in blocks]
    data = {"material": [0 * ids for ids in grains], "GrainID": grains}
    meshio.write(
        folder / f"m.{suffix}", meshio.Mesh(model.points, cells, cell_data=data), **options
    )
    return folder / f"m.{suffix}"


MESH_WRITERS = {
    **{
        f"gmsh {version} {'binary' if binary else 'text'}": (
            lambda rng, model, folder, v=version, b=binary: gmsh(rng, model, folder, v, b)
        )
        for version in (2.2, 4.1)
        for binary in (False, True)
    },
    "abaqus": lambda rng, model, folder: abaqus(rng, model, folder, False),
    "abaqus assembly": lambda rng, model, folder: abaqus(rng, model, folder, True),
    "vtu text": lambda _, model, folder: with_meshio(model, folder, "vtu", binary=False),
    "vtu zlib": lambda _, model, folder: with_meshio(model, folder, "vtu"),
    "vtu lzma": lambda _, model, folder: with_meshio(model, folder, "vtu", compression="lzma"),
    "xdmf text": lambda _, model, folder: with_meshio(model, folder, "xdmf", data_format="XML"),
    "xdmf hdf5": lambda _, model, folder: with_meshio(model, folder, "xdmf"),
}


@dataclass
class Map:
    """Titanium: a hexagonal grain, and a cubic one beyond a diagonal. Arrays go row by row."""

    steps: tuple
    positions: np.ndarray
    euler: np.ndarray
    phases: np.ndarray
    grains: np.ndarray
    angles: np.ndarray
    other_unit: bool = False
    """Degrees where the format has radians, or the reverse."""

    def stated(self, oxford=False, degrees=False):
        euler = self.euler + np.outer(oxford * (self.phases == 1), [0, 0, np.pi / 6])
        return np.degrees(euler) if degrees != self.other_unit else euler


def two_grains(rng, steps=(0.5, 0.5)):
    y, x = np.divmod(np.arange(12 * 10), 12)
    grains, angles = (x + y >= 9).astype(int), rng.random((2, 3)) * [6, 3, 5]
    phases = grains + 1
    phases[[13, 106]] = 0
    return Map(steps, np.column_stack([x, y]) * steps, angles[grains], phases, grains, angles)


def ang(rng, scan, folder):
    lines = []
    for number, name, symmetry, lengths in ((2, "Beta", 43, "3 3 3"), (1, "Alpha", 62, "3 3 4.8")):
        lines += [f"# Phase {number}", f"# MaterialName \t{name}", "# Formula Ti"]
        lines += [f"# Symmetry {symmetry}", f"# LatticeConstants {lengths} 90 90 90", "#"]
    lines += ["# GRID: SqrGrid", "# NCOLS_ODD: 12", "# NCOLS_EVEN: 12", "# NROWS: 10"]
    lines += ["# Phase index: 0 for single phase, starting at 1 for multiphase"]
    more = rng.random(rng.integers(10))
    for euler, place, phase in zip(scan.stated(), scan.positions, scan.phases, strict=True):
        row = [*euler, *place, 90, 0.9] if phase else [*[12.56637] * 3, *place, 0, -1]
        lines.append(" ".join(map(str, [*row, phase, *more])))
    (folder / "m.ang").write_text("\n".join(lines) + "\n")
    return folder / "m.ang"


def ctf(rng, scan, folder):
    lines = ["Channel Text File", "Prj\tC:\\données", "XCells\t12", "YCells\t10", "Phases\t2"]
    lines += ["3;3;4.8\t90;90;120\tAlpha\t9\t194", "3;3;3\t90;90;90\tBeta\t11\t229"]
    lines += ["Phase\tX\tY\tBands\tError\tEuler1\tEuler2\tEuler3\tMAD\tBC\tBS"]
    keep_failed = rng.integers(2)
    for euler, place, phase in zip(
        scan.stated(True, True), scan.positions, scan.phases, strict=True
    ):
        row = [phase, *place, 7, 0, *euler, 0.3, 99, 99]
        lines += ["\t".join(map(str, row))] if phase or keep_failed else []
    text = "\r\n".join([*lines, ""]).replace(".", rng.choice([".", ","]))
    (folder / "m.ctf").write_bytes(text.encode(rng.choice(["cp1252", "utf-8"])))
    return folder / "m.ctf"


def crc(rng, scan, folder):
    codes = rng.permutation([3, 4, 5, 6, 7, 8, 10, 11, 12, 101])
    lines = [
        "[Job]",
        "xCells=12",
        "yCells=10",
        *(f"GridDist{a}={s}" for a, s in zip("XY", scan.steps, strict=True)),
    ]
    lines += ["[Fields]", "Count=10", *(f"Field{i}={code}" for i, code in enumerate(codes, 1))]
    lines += ["[Phase1]", "StructureName=Alpha", "a=3", "b=3", "c=4.8", "LaueGroup=9"]
    lines += ["[Phase2]", "StructureName=Beta", "a=3", "b=3", "c=3", "LaueGroup=11"]
    (folder / "m.cpr").write_text("\n".join(lines))
    data = np.ones(120, [("0", "u1"), *((str(c), "u1" if 7 <= c <= 11 else "<f4") for c in codes)])
    data["0"], data["3"], data["4"], data["5"] = scan.phases, *scan.stated(True).T
    data.tofile(folder / "m.crc")
    return folder / rng.choice(["m.cpr", "m.crc"])


def h5oina(rng, scan, folder):
    with h5py.File(folder / "m.h5oina", "w") as file:
        for name, value in zip(
            ("X Cells", "Y Cells", "X Step", "Y Step"), (12, 10, *scan.steps), strict=True
        ):
            file[f"1/EBSD/Header/{name}"] = [value]
        # AZtecCrystal keeps what it has cleaned beside the acquisition.
        for i, source in enumerate(["EBSD", "Data Processing"][: rng.integers(1, 3)][::-1]):
            group = file.require_group(f"1/{source}")
            group["Data/Euler"] = np.where(scan.phases[:, None], scan.stated(True) + i, np.nan)
            group["Data/Phase"] = scan.phases.astype("u1")
            for number, name, laue, c in ((1, "Alpha", 9, 4.8), (2, "Beta", 11, 3)):
                phase = group.create_group(f"Header/Phases/{number}")
                phase["Phase Name"], phase["Laue Group"] = [name.encode()], [laue]
                phase["Lattice Dimensions"] = [[3, 3, c]]
    return folder / "m.h5oina"


def dream3d(rng, scan, folder, features=False):
    geometry = {"DIMENSIONS": [12, 10, 1], "ORIGIN": [0, 0, 0], "SPACING": [*scan.steps, 1]}
    with h5py.File(folder / "m.dream3d", "w") as file:
        if rng.integers(2):
            image = file.create_group("DataStructure/Image")
            image.attrs.update({f"_{name}": value for name, value in geometry.items()})
        else:
            image = file.create_group("DataContainers/Image")
            image.create_group("_SIMPL_GEOMETRY").update(geometry)
        image["Cells/EulerAngles"] = scan.stated().reshape(1, 10, 12, 3)
        for name in ("Phases", "FeatureIds")[: 1 + features]:
            image[f"Cells/{name}"] = scan.phases.reshape(1, 10, 12, 1)
        image["Ensembles/CrystalStructures"] = [[999], [0], [1]]
        image["Ensembles/MaterialName"] = [b"Invalid Phase", b"Alpha", b"Beta"]
        image["Ensembles/LatticeConstants"] = [
            [0] * 6,
            [3, 3, 4.8, 90, 90, 120],
            [3] * 3 + [90] * 3,
        ]
    return folder / "m.dream3d"


MAP_WRITERS = {
    **{writer.__name__: writer for writer in (ang, ctf, crc, h5oina, dream3d)},
    "dream3d features": lambda *arguments: dream3d(*arguments, features=True),
}
