"""Every demo and every example in the manual gives what it claims, and the manual is complete."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import manual_claims
import pytest
from support import BICRYSTAL, EXAMPLES, ROOT, SHARED, run_demo, with_long

import fe_ibc
from fe_ibc.case import table
from fe_ibc.case.reading import read_tables

PAGES = sorted((ROOT / "docs").glob("*.md"))
# test_coupling.py runs the coupling demos.
DEMOS = sorted(
    {path.stem for path in ROOT.glob("demos/*/[!_]*.py") if "options(" in path.read_text()}
    - {path.stem for path in ROOT.glob("demos/coupling/couple_*.py")}
    - {"weak_form"}
    | {"first_bicrystal"}
)
LONG_DEMOS = (
    "fit_materials",
    "fit_steel",
    "fit_temperatures",
    "flow_curves",
    "reproduce_paper",
    "rolling_texture",
)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)


@pytest.mark.parametrize("name", with_long(DEMOS, *LONG_DEMOS))
def test_demo(name, tmp_path):
    done = run_demo(name, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "nan" not in done.stdout.split()
    for written in re.findall(r"Wrote (\S+)", done.stdout):
        assert (tmp_path / written).stat().st_size > 0
    if done.stdout.startswith("Skipped"):
        pytest.skip(done.stdout)
    getattr(manual_claims, name)(done.stdout, tmp_path)


@pytest.mark.parametrize(
    "name",
    with_long(
        [p.stem for p in PAGES if blocks(p, "(?:sh|python)")], "study-bicrystal", "study-grain-size"
    ),
)
def test_the_commands_and_programs_of_a_page(name, tmp_path):
    page = ROOT / f"docs/{name}.md"
    variables = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    if "example bicrystal" not in page.read_text():
        (tmp_path / "bicrystal.toml").write_text(BICRYSTAL.read_text())
    if "ebsd_clean.ctf" in page.read_text():
        if not SHARED.is_dir():
            pytest.skip("the map in ../shared is absent")
        shutil.copy(SHARED / "data/measured/copper/ebsd_clean.ctf", tmp_path)
    printed = ""
    for command in (
        ["bash", "-ec", "".join(blocks(page, "sh"))],
        [sys.executable, "-c", "".join(blocks(page, "python"))],
    ):
        done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        printed += done.stdout
    getattr(manual_claims, page.stem.replace("-", "_"))(printed, tmp_path)
    for figure in re.findall(r"figures/(study_\w+\.png)", page.read_text()):
        assert (tmp_path / figure).exists()


@pytest.mark.parametrize(
    "text", [text for page in PAGES for text in blocks(page, "toml")], ids=lambda t: t.split()[0]
)
def test_each_piece_of_a_case(text):
    case, piece = read_tables(EXAMPLES / "polycrystal.toml")[0], tomllib.loads(text)
    case["mesh"] = {"file": str(ROOT / "meshes/periodic_2d.msh"), "scale": "1 m"}
    if "load" in piece:
        case["mesh"]["file"], case["orientations"] = (
            str(ROOT / "meshes/inclined_2d.msh"),
            {"seed": 1},
        )
    if "mesh" in piece:
        piece["mesh"]["file"] = case["mesh"]["file"]
    changes = {"time.end": "0.01 s"} | {
        f"interface.{k}": v for k, v in piece.pop("interface", {}).items()
    }
    changes |= {
        f"phases.copper.{k}": v for k, v in piece.pop("phases", {}).get("copper", {}).items()
    }
    assert fe_ibc.run(case | piece, changes=changes).summary["time"] == 0.01


def test_every_key_and_public_name_is_documented():
    def subclasses(kind):
        return [kind, *(below for child in kind.__subclasses__() for below in subclasses(child))]

    reference, api = ((ROOT / f"docs/{name}.md").read_text() for name in ("case-file", "api"))
    keys = {key for kind in subclasses(table.Table) for key in kind.model_fields}
    assert len(keys) > 100
    assert [key for key in keys if not re.search(rf"[`.\[]{key}\b", reference)] == []
    from fe_ibc import coupling, discrete, facet, interface_law

    modules = fe_ibc, coupling, discrete, facet, interface_law
    names = [name for module in modules for name in module.__all__]
    assert [name for name in names if f"`{name}" not in api] == []


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *PAGES]:
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
                assert anchor in [
                    re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings
                ]
