"""A Gadgetron on this machine: the Python that it would start, and its copies of our chains."""

import os
import shlex
import shutil
from collections.abc import Iterator
from pathlib import Path

from mcjpdal import __version__
from mcjpdal.settings import InputError

from ...settings import ScanSettings, from_config
from ..chains import shipped_chains
from .findings import Finding, ProgramFailed, last_line_of

CHAINS = "share/gadgetron/config"
# Without the working folder, which is the operator's and not Gadgetron's.
PROBE = (
    "import sys; sys.path = [one for one in sys.path if one]; "
    "import gadgetron.external, mcjpdal_gadget, mcjpdal; print(mcjpdal.__version__)"
)


def gadgetron() -> Iterator[Finding]:
    program = shutil.which("gadgetron")
    if not (home := os.environ.get("GADGETRON_HOME") or (program and Path(program).resolve().parents[1])):
        yield Finding("ok", "Gadgetron", "none in GADGETRON_HOME or on the PATH; nothing else needs one")
    elif not Path(home, CHAINS).is_dir():
        remedy = "Set GADGETRON_HOME to the folder that holds Gadgetron's bin and share."
        yield Finding("FAILED", "Gadgetron", f"{home} has no {CHAINS}. {remedy}")
    else:
        yield Finding("ok", "Gadgetron", str(home))
        yield _python()
        yield _chains(Path(home, CHAINS))


def _python() -> Finding:
    """Gadgetron looks for these names on its PATH, which is taken to be ours."""
    subject = "its Python"
    if not (python := shutil.which("python") or shutil.which("python3")):
        return Finding("FAILED", subject, "There is no python on the PATH. Activate Gadgetron's environment.")
    try:
        version = last_line_of([python, "-c", PROBE], 120)
    except ProgramFailed as failure:
        remedy = "Install mcjpdal with its extra, gadgetron, there, or put the right Python first on the PATH."
        return Finding("FAILED", subject, f"{python} cannot run the gadget ({failure}). {remedy}")
    if version != __version__:
        return Finding("note", subject, f"{python} has another mcjpdal, {version}. Upgrade it, and check that one.")
    return Finding("ok", subject, f"{python} loads the gadget")


def _chains(folder: Path) -> Finding:
    """An older or edited chain still works, if its settings are valid."""
    subject, shipped, command = "its chains", shipped_chains(), f"mcjpdal chains {shlex.quote(str(folder))}"
    found = {}
    for path in sorted(folder.glob("mcjpdal*.xml")):
        try:
            found[path.name] = path.read_bytes()
            ScanSettings().updated(from_config(found[path.name]))
        except (InputError, OSError) as error:
            return Finding("FAILED", subject, f"{path}: {error} To restore ours, run: {command} --force")
    if not found:
        return Finding("FAILED", subject, f"None is installed. Run: {command}")
    if other := [name for name, text in shipped.items() if found.get(name) != text]:
        remedy = f"Keep your edits elsewhere, and run: {command} --force"
        return Finding("note", subject, f"Not current (older, edited or missing): {', '.join(other)}. {remedy}")
    return Finding("ok", subject, f"all {len(shipped)} are current")
