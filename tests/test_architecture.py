"""Imports point one way, and the array layer needs no MPI."""

import ast

from support import ROOT, python

# From the bottom up: each may import only those before it.
ORDER = """errors arrays files text_files laws user_laws interface_law facet exact reference crystal
meshing parallel interruption fem solver case result output transfer simulation sweeps inspection
coupling commands cli __main__""".split()  # noqa: SIM905


def test_imports_point_one_way():
    package = ROOT / "fe_ibc"
    for path in set(package.rglob("*.py")) - {package / "__init__.py"}:
        own = ORDER.index(path.relative_to(package).parts[0].removesuffix(".py"))
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("fe_ibc"):
                parts = node.module.split(".")[1:2] or [alias.name for alias in node.names]
                for part in set(parts) - {"__version__"}:
                    assert ORDER.index(part) <= own, f"{path.name} imports {part}"


def test_only_the_solver_needs_mpi():
    script = (
        "import sys, fe_ibc, fe_ibc.cli, fe_ibc.facet, fe_ibc.interface_law\n"
        "[getattr(fe_ibc, name) for name in set(fe_ibc.__all__) - {'run', 'sweep'}]\n"
        "print('mpi4py' in sys.modules)"
    )
    assert python("-c", script).stdout == "False\n"
