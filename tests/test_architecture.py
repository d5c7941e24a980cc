"""Imports point one way, and the equations need no MPI."""

import ast
import graphlib

from support import ROOT, python

# From the bottom up: each may import only those before it.
ORDER = """errors base physics interface_law facet discrete reference crystal meshing fem
solver.program solver.model solver.layout solver.state solver.slip_maps solver.interface
solver.mechanics
solver.linear solver.grain solver.variables solver.newton solver.stepping analysis case
output.reading output.drawing output.recording transfer studies fitting coupling commands
cli __main__""".split()  # noqa: SIM905


def level(parts):
    return ORDER.index(".".join(parts[: 2 if parts[0] in ("solver", "output") else 1]))


def test_imports_point_one_way():
    package = ROOT / "fe_ibc"
    tops = {package / "__init__.py", package / "solver/__init__.py", package / "output/__init__.py"}
    for path in set(package.rglob("*.py")) - tops:
        own = level(path.relative_to(package).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("fe_ibc"):
                for name in {alias.name for alias in node.names} - {"__version__"}:
                    parts = [*node.module.split(".")[1:], name]
                    assert level(parts) <= own, f"{path.name} imports {'.'.join(parts)}"


def test_no_modules_import_each_other():
    modules = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): path
        for path in (ROOT / "fe_ibc").rglob("[!_]*.py")
    }
    imported = {name: set() for name in modules}
    for name, path in modules.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                named = {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
                imported[name] |= named & modules.keys()
    assert len([*graphlib.TopologicalSorter(imported).static_order()]) == len(modules) > 200


def test_only_the_solver_needs_mpi():
    script = (
        "import sys, fe_ibc, fe_ibc.cli, fe_ibc.discrete, fe_ibc.facet, fe_ibc.interface_law\n"
        "[getattr(fe_ibc, name) for name in set(fe_ibc.__all__) - {'run', 'sweep', 'fit'}]\n"
        "print('mpi4py' in sys.modules)"
    )
    assert python("-c", script).stdout == "False\n"
