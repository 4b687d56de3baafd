"""`mcjpdal chains`: copy the chain files."""

from importlib.resources import files
from pathlib import Path

from ..output.staging import staged


def copy_chains(folder: Path, force: bool) -> None:
    shipped = (chain for chain in files("mcjpdal_gadget.chains").iterdir() if chain.name.endswith(".xml"))
    chains = {folder / chain.name: chain.read_bytes() for chain in shipped}
    new = [path for path, text in chains.items() if not (path.is_file() and path.read_bytes() == text)]
    with staged(new, force=force) as drafts:
        for path, draft in drafts.items():
            draft.write_bytes(chains[path])
    print(*sorted(chains), sep="\n")
