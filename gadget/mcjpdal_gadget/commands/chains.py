"""`mcjpdal chains`: copy the chain files."""

from importlib.resources import files
from pathlib import Path

from ..output.staging import staged


def shipped_chains() -> dict[str, bytes]:
    chains = sorted(files("mcjpdal_gadget.chains").iterdir(), key=lambda chain: chain.name)
    return {chain.name: chain.read_bytes() for chain in chains if chain.name.endswith(".xml")}


def copy_chains(folder: Path, force: bool) -> None:
    chains = {folder / name: text for name, text in shipped_chains().items()}
    new = [path for path, text in chains.items() if not (path.is_file() and path.read_bytes() == text)]
    with staged(new, force=force) as drafts:
        for path, draft in drafts.items():
            draft.write_bytes(chains[path])
    print(*sorted(chains), sep="\n")
