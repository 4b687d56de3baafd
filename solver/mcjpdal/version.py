"""The version: a number, and a digest of the code and the chains.

A digest needs no git, and nobody can forget to raise it. It is the same from a wheel, a git URL and a source tree.
setuptools runs this file by itself, so it uses only the standard library.
"""

import hashlib
from pathlib import Path

NUMBER = "0.2.0"


def _folders() -> list[Path]:
    solver = Path(__file__).resolve().parent
    if (installed := solver.with_name("mcjpdal_gadget")).is_dir():
        return [solver, installed]
    return [solver, solver.parents[1] / "gadget/mcjpdal_gadget", solver.parents[1] / "config_xml"]


def _digest() -> str:
    """Of names and contents, but not of folders or line ends, which differ between installations."""
    paths = (path for folder in _folders() for path in folder.rglob("*") if path.suffix in (".py", ".xml"))
    files = [(path.name.encode(), path.read_bytes()) for path in paths if path.stem.isidentifier()]
    return hashlib.sha256(b"\0".join(sorted(name + text.replace(b"\r\n", b"\n") for name, text in files))).hexdigest()


VERSION = f"{NUMBER}+s{_digest()[:8]}"  # the letter keeps pip from reading it as a number
