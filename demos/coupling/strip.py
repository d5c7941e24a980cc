"""The problem that the coupling demos solve: a bicrystal strip, clamped at x = 0 and sheared."""

import tempfile
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from dolfinx import fem

import fe_ibc
from fe_ibc.meshing.formats.gmsh import mesh_text
from fe_ibc.meshing.grids import box_grid

MU, NU, BURGERS, SPACING = 4.4, 0.3, 1e-3, 0.4
ANGLES, TRACTION, CELLS = (15.0, 40.0), 0.05, (24, 6)
CRYSTAL = {
    "lattice": "single-slip",
    "shear_modulus": MU,
    "poisson_ratio": NU,
    "burgers": BURGERS,
    "plane_spacing": SPACING,
    "initial_density": 200.0,
    "glide": {"speed": 1.0, "resistance": 1.0},
    "sources": {"rate": 500.0},
}
INTERFACE = {
    "kappa": 1.0,
    "width": 0.01,
    "burgers": BURGERS,
    "glide": {"speed": 5.0, "resistance": 1.0},
}
MATERIAL = {
    "phases": {"crystal": CRYSTAL},
    "grains": [{"angle_deg": a} for a in ANGLES],
    "interface": INTERFACE,
}


def tagged_mesh() -> tuple[dolfinx.mesh.Mesh, dolfinx.mesh.MeshTags]:
    shape = dolfinx.mesh.CellType.quadrilateral
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [2, 1]], CELLS, shape)
    cells = np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)
    right = dolfinx.mesh.compute_midpoints(mesh, 2, cells)[:, 0] > 1
    return mesh, dolfinx.mesh.meshtags(mesh, 2, cells, 1 + right.astype(np.int32))


def strain(u: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
    """Plane strain, as a 3×3 tensor."""
    e = ufl.sym(ufl.grad(u))
    return ufl.as_tensor([[e[0, 0], e[0, 1], 0], [e[1, 0], e[1, 1], 0], [0, 0, 0]])


def hooke(elastic: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
    return 2 * MU * (elastic + NU / (1 - 2 * NU) * ufl.tr(elastic) * ufl.Identity(3))


def clamp_and_load(space: fem.FunctionSpace, test: ufl.Argument) -> tuple[list, ufl.Form]:
    mesh = space.mesh
    left = fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0], 0))
    right = ufl.conditional(ufl.gt(ufl.FacetNormal(mesh)[0], 0.5), TRACTION, 0)
    return [fem.dirichletbc(np.zeros(2), left, space)], right * test[1] * ufl.ds(mesh)


def grain_means(
    field: ufl.core.expr.Expr, tags: dolfinx.mesh.MeshTags, mesh: dolfinx.mesh.Mesh
) -> np.ndarray:
    dx = ufl.dx(domain=mesh, subdomain_data=tags)
    return mesh.comm.allreduce(
        np.array([fem.assemble_scalar(fem.form(field * dx(i))) for i in (1, 2)])
    )


def built_in(times: list[float], changes: dict | None = None) -> np.ndarray:
    """The grains' mean slips from fe_ibc's own solver, on the same mesh with the same steps."""
    lines = [np.linspace(0, length, count + 1) for length, count in zip((2, 1), CELLS, strict=True)]
    mesh = box_grid(lines, 1 + (np.indices(CELLS)[0] >= CELLS[0] / 2), periodic=False)
    faces = {
        "xmin": {"displacement": {"x": 0, "y": 0, "z": 0}},
        "xmax": {"traction": {"y": TRACTION}},
    }
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "strip.msh").write_text(mesh_text(mesh))
        rest = {
            "mesh": {"file": f"{folder}/strip.msh"},
            "load": {"faces": faces, "strain": {"zz": 0}},
        }
        result = fe_ibc.run(MATERIAL | rest | {"time": {"steps": times}}, changes=changes)
    return np.array([grain["slip"][0] for grain in result.summary["grains"]])
