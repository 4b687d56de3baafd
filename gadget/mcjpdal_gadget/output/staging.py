"""Outputs appear whole or not at all, and under names that tell the truth."""

import os
import re
import shutil
import tempfile
from collections.abc import Container, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from mcjpdal.settings import InputError

DICOM_FILES = r"series\d+_frame\d+\.dcm"
NIFTI_FILES = r"series\d+(_moco|_motion|_real_time)?\.(nii\.gz|json)"
SUFFIXES = {
    "MRD": ".h5 .hdf5 .mrd",
    "GIF": ".gif",
    "HTML": ".html .htm",
    "other": ".nii .gz .zip .dcm .ima .mat .npy .npz .cfl .nrrd .mha .png .jpg .jpeg .tif .tiff .mp4 .avi .mov .pdf",
}


class Folder(NamedTuple):
    path: Path
    own: str  # a pattern for the names of the files that a run writes there, and may replace


def check_name(path: Path, kind: str, hint: str = "") -> None:
    """Any name will do but one that promises another format."""
    if any(path.suffix.lower() in suffixes.split() for name, suffixes in SUFFIXES.items() if name != kind):
        remedy = f"End its name in {SUFFIXES[kind].split()[0]}" if kind in SUFFIXES else "Give it no such ending"
        raise InputError(f"{path} would be in another format than its name says: {kind}. {remedy}{hint}.")


@contextmanager
def staged(
    files: Sequence[Path], folders: Sequence[Folder] = (), inputs: Sequence[Path] = (), force: bool = False
) -> Iterator[dict[Path, Path]]:
    """Yields a hidden path to write each target to, and moves them all into place if nothing fails."""
    targets, own = [*files, *(folder.path for folder in folders)], dict(folders)
    _check(targets, own, inputs, force)
    with ExitStack() as cleanup:
        drafts = {}
        for target in targets:
            # Beside the target, so that the move is a rename. Missing folders are made only at the end.
            parent = next(folder for folder in target.resolve().parents if folder.exists())
            try:
                hidden = cleanup.enter_context(tempfile.TemporaryDirectory(prefix=".mcjpdal-", dir=parent))
            except OSError as error:
                raise InputError(f"Cannot write in {parent} ({error.strerror}). Choose another place.") from None
            drafts[target] = Path(hidden) / "draft"
        yield drafts
        _check(targets, own, inputs, force)
        for target, draft in reversed(drafts.items()):
            target.resolve().parent.mkdir(parents=True, exist_ok=True)
            if target.is_dir():  # keep the folder itself: it may be a mount point, or someone's working directory
                for old in list(target.iterdir()):
                    if re.fullmatch(own[target], old.name):
                        old.unlink()
                for new in draft.iterdir():
                    shutil.move(new, target / new.name)
            else:
                os.replace(draft, target.resolve())


def _check(targets: Sequence[Path], folders: Container[Path], inputs: Sequence[Path], force: bool) -> None:
    if len({target.resolve() for target in targets}) < len(targets):
        raise InputError("Two outputs have the same path. Give each its own.")
    for target in filter(Path.exists, targets):
        if any(source.exists() and target.samefile(source) for source in inputs):
            raise InputError(f"{target} is the input. Choose another output.")
        if not (target.is_dir() if target in folders else target.is_file()):
            raise InputError(
                f"{target} exists and is not a {'folder' if target in folders else 'file'}. Choose another output."
            )
        if not force and (target.is_file() or any(not item.name.startswith(".") for item in target.iterdir())):
            raise InputError(f"{target} exists. Choose another output, or replace it with --force.")
