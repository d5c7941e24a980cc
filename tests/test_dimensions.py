"""One formulation for every cell type and any number of ranks."""

import pytest
from support import BICRYSTAL, EXAMPLES, assert_same_summary, bicrystal, summary_on

import fe_ibc

SHORT = {"time.end": 1.0, "mesh.cells": 30, "mesh.grading": 3}


@pytest.mark.parametrize("unstructured", [False, True])
@pytest.mark.parametrize(
    ("dim", "element"),
    [(2, "triangle"), (2, "quadrilateral"), (3, "tetrahedron"), (3, "hexahedron")],
)
def test_2d_and_3d_reduce_to_1d(dim, element, unstructured):
    mesh = {"mesh.dim": dim, "mesh.element": element, "mesh.unstructured": unstructured}
    summary = bicrystal(SHORT, mesh).summary
    assert_same_summary(summary, bicrystal(SHORT).summary, 0.01)
    assert summary["burgers_residual"] < 1e-10


def test_direct_and_iterative_solvers_agree():
    mesh = {"mesh.dim": 2, "mesh.unstructured": True}
    direct, iterative = (
        bicrystal(SHORT, mesh, {"solver.linear": kind}).summary for kind in ("direct", "iterative")
    )
    assert_same_summary(iterative, direct, 1e-6)
    assert iterative["solver"]["linear_iterations"] > direct["solver"]["linear_iterations"]


# Two ranks put both interfaces on the partition boundary; three leave one rank without any.
@pytest.mark.parametrize(("dim", "ranks"), [(1, 2), (1, 3), (2, 2), (2, 3), (3, 2)])
def test_ranks_agree(dim, ranks, tmp_path):
    changes = {"mesh.dim": dim, "mesh.cells": 12, "mesh.unstructured": True, "time.end": 0.5}
    parallel = summary_on(ranks, BICRYSTAL, changes, tmp_path)
    assert parallel["solver"]["ranks"] == ranks
    assert_same_summary(parallel, bicrystal(changes).summary, 1e-6)


@pytest.mark.parametrize(
    ("case", "changes"),
    [
        (
            "polycrystal",
            {"mesh.cell_size": "0.5 um", "mesh.grains": 3, "time": {"steps": ["0.3 s", "0.6 s"]}},
        ),
        ("voce", {"mesh.cell_size": 0.4, "mesh.grains": 3, "time": {"steps": [1.0, 1.5]}}),
    ],
)
def test_multigrid_on_two_ranks_gives_the_factorisations_result(case, changes, tmp_path):
    path, aggregation = EXAMPLES / f"{case}.toml", {"elastic_mg_coarse_pc_type": "gamg"}
    multigrid = changes | {"solver.elastic": "multigrid", "solver.petsc": aggregation}
    assert_same_summary(
        summary_on(2, path, multigrid, tmp_path), fe_ibc.run(path, changes=changes).summary, 1e-5
    )
