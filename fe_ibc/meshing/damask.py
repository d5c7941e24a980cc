"""DAMASK grids: a VTK image of material numbers, and the material file with their orientations."""

import base64
import math
import zlib
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from fe_ibc.base.arrays import Ints
from fe_ibc.crystal.orientation import orientation_matrix
from fe_ibc.errors import InputError
from fe_ibc.meshing.grids import box_grid
from fe_ibc.meshing.microstructure import MAX_CELLS, Microstructure


def read_grid(path: Path, material: Path | None) -> Microstructure:
    """A periodic mesh whose grain ids are the material numbers. One layer in z gives a 2D mesh."""
    root = ElementTree.parse(path).getroot()
    image, array = root.find("ImageData"), root.find(".//CellData/DataArray[@Name='material']")
    if image is None or array is None:
        raise InputError(f'{path} has no cell data named "material"; save it with DAMASK 3')
    extent, origin, spacing = (
        np.array(image.attrib[name].split(), float) for name in ("WholeExtent", "Origin", "Spacing")
    )
    counts = (extent[1::2] - extent[::2]).astype(int).tolist()
    if math.prod(counts) > MAX_CELLS:
        raise InputError(f"{path} passes the limit of {MAX_CELLS:,} cells; coarsen the grid")
    dim = 3 if counts[2] > 1 else 2 if counts[1] > 1 else 1
    lines = [origin[axis] + spacing[axis] * np.arange(counts[axis] + 1) for axis in range(dim)]
    mesh = box_grid(lines, _values(root, array).reshape(counts[::-1]).T, periodic=True)
    beside = path.with_name("material.yaml")
    if material or beside.exists():
        _read_materials(material or beside, mesh)
    return mesh


def _values(root: ElementTree.Element, array: ElementTree.Element) -> Ints:
    text = "".join((array.text or "").split())
    if array.get("format") == "ascii":
        return np.array((array.text or "").split(), int)
    if array.get("format") != "binary":
        raise ValueError("appended data is not supported; save the grid with DAMASK")
    order: Any = ">" if root.get("byte_order") == "BigEndian" else "<"
    word, kind = (
        np.dtype(name.lower()).newbyteorder(order)
        for name in (root.get("header_type", "UInt32"), array.attrib["type"])
    )
    if root.get("compressor") is None:
        return np.frombuffer(base64.b64decode(text)[word.itemsize :], kind).astype(int)
    blocks = int(np.frombuffer(base64.b64decode(text[:12])[: word.itemsize], word)[0])
    split = 4 * math.ceil((3 + blocks) * word.itemsize / 3)
    ends = np.cumsum([0, *np.frombuffer(base64.b64decode(text[:split]), word)[3:].tolist()])
    packed = base64.b64decode(text[split:])
    raw = b"".join(zlib.decompress(packed[a:b]) for a, b in zip(ends, ends[1:], strict=False))
    return np.frombuffer(raw, kind).astype(int)


def _read_materials(path: Path, mesh: Microstructure) -> None:
    import yaml

    try:
        materials = yaml.safe_load(path.read_bytes())["material"]
        for number, entry in enumerate(materials):
            (constituent,) = entry["constituents"]
            mesh.orientations[number] = orientation_matrix("quaternion", constituent["O"])
            mesh.phases[number] = str(constituent["phase"])
    except (OSError, yaml.YAMLError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path}: each material needs one constituent with a phase and a quaternion O ({error})"
        ) from None
