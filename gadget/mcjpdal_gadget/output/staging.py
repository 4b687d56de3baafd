"""Outputs appear whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from mcjpdal.settings import InputError


@contextmanager
def staged(
    files: Sequence[Path], dicom: Path | None = None, inputs: Sequence[Path] = (), force: bool = False
) -> Iterator[dict[Path, Path]]:
    """Yields a hidden path to write each target to, and moves them all into place if nothing fails."""
    targets = [*files, *([dicom] if dicom else [])]
    _check(targets, dicom, inputs, force)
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
        _check(targets, dicom, inputs, force)
        for target, draft in reversed(drafts.items()):
            target.resolve().parent.mkdir(parents=True, exist_ok=True)
            if target.is_dir():  # keep the folder itself: it may be a mount point, or someone's working directory
                for old in target.glob("series*_frame*.dcm"):
                    old.unlink()
                for new in draft.iterdir():
                    shutil.move(new, target / new.name)
            else:
                os.replace(draft, target.resolve())


def _check(targets: Sequence[Path], dicom: Path | None, inputs: Sequence[Path], force: bool) -> None:
    if len({target.resolve() for target in targets}) < len(targets):
        raise InputError("Two outputs have the same path. Give each its own.")
    for target in filter(Path.exists, targets):
        if any(source.exists() and target.samefile(source) for source in inputs):
            raise InputError(f"{target} is the input. Choose another output.")
        if not (target.is_dir() if target == dicom else target.is_file()):
            raise InputError(
                f"{target} exists and is not a {'folder' if target == dicom else 'file'}. Choose another output."
            )
        if not force and (target.is_file() or any(not item.name.startswith(".") for item in target.iterdir())):
            raise InputError(f"{target} exists. Choose another output, or replace it with --force.")
