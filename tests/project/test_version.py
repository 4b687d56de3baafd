"""One code has one version, however it is laid out, and any other code has another."""

import re
import runpy
import shutil
from pathlib import Path

import mcjpdal

ROOT = Path(__file__).parents[2]
SOURCES = {
    "solver/mcjpdal": "mcjpdal",
    "gadget/mcjpdal_gadget": "mcjpdal_gadget",
    "config_xml": "mcjpdal_gadget/chains",
}


def copied(folder, places):
    for source, place in zip(SOURCES, places, strict=True):
        shutil.copytree(ROOT / source, folder / place, ignore=shutil.ignore_patterns("__pycache__"))
    return lambda: runpy.run_path(str(folder / next(iter(places)) / "version.py"))["VERSION"]


def test_an_installation_and_a_tree_without_git_agree(tmp_path):
    installed, tree = copied(tmp_path / "site-packages", SOURCES.values()), copied(tmp_path / "tree", SOURCES)
    path = tmp_path / "tree/solver/mcjpdal/api.py"
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert installed() == tree() == mcjpdal.__version__
    assert re.fullmatch(r"\d+\.\d+\.\d+\+s[0-9a-f]{8}", mcjpdal.__version__)


def test_a_change_in_the_solver_the_gadget_or_a_chain_changes_it(tmp_path):
    version = copied(tmp_path, SOURCES)
    seen = {version()}
    for name in "solver/mcjpdal/model/priors.py", "gadget/mcjpdal_gadget/cli.py", "config_xml/mcjpdal_cine.xml":
        with (tmp_path / name).open("a") as file:
            file.write("\n")
        seen.add(version())
    assert len(seen) == 4


def test_every_folder_of_code_goes_into_the_wheel():
    listed = set(re.findall(r'^    "(mcjpdal[\w.]*)",$', (ROOT / "pyproject.toml").read_text(), re.M))
    found = {
        ".".join(path.parent.relative_to(ROOT / root).parts)
        for root in ("solver", "gadget")
        for path in (ROOT / root).rglob("*.py")
    }
    assert found == listed - {"mcjpdal_gadget.chains"}
