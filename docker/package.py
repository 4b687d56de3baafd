"""Builds the server's image for the scanner, and packs it as Open Recon's zip or as FIRE's chroot."""

import argparse
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path[:0] = [str(ROOT / "solver"), str(ROOT / "gadget")]  # the label must describe the code that is built

from fire_chroot import check_tools, write_chroot  # noqa: E402
from open_recon_label import VERSION, label  # noqa: E402
from open_recon_zip import NAME, TAG, write_zip  # noqa: E402

PLATFORM = "--platform=linux/amd64"  # the scanner's, whatever this machine has


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", choices=["open-recon", "fire"])
    parser.add_argument("folder", type=Path, help="for the results")
    parser.add_argument("--archive", type=Path, help="skip Docker: a tar from docker save, or for fire docker export")
    arguments = parser.parse_args()
    is_fire = arguments.target == "fire"
    names = [f"mcjpdal_{VERSION}.img", f"mcjpdal_{VERSION}.ini"] if is_fire else [f"{NAME}.zip"]
    for path in filter(Path.exists, (arguments.folder / name for name in names)):
        raise ValueError(f"{path} exists. Remove it, or choose another folder.")
    if is_fire:
        check_tools()
    if not arguments.archive and not shutil.which("docker"):
        raise ValueError("There is no docker on the PATH. Install Docker, or give --archive.")

    arguments.folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".mcjpdal-", dir=arguments.folder) as hidden:
        drafts = [Path(hidden, name) for name in names]
        archive = arguments.archive or _built(Path(hidden, "image.tar"), is_fire)
        if is_fire:
            write_chroot(archive, *drafts)
        else:
            write_zip(archive, *drafts)
        for draft in drafts:
            print(draft.rename(arguments.folder / draft.name))


def _built(archive: Path, as_files: bool) -> Path:
    recipe, argument = ROOT / "docker/server.Dockerfile", f"OPEN_RECON_LABEL={label()}"
    subprocess.run(["docker", "build", PLATFORM, "-f", recipe, "--build-arg", argument, "-t", TAG, ROOT], check=True)
    if not as_files:
        subprocess.run(["docker", "save", "-o", archive, TAG], check=True)
        return archive
    container = subprocess.check_output(["docker", "create", PLATFORM, TAG], text=True).strip()
    try:
        subprocess.run(["docker", "export", "-o", archive, container], check=True)
    finally:
        subprocess.run(["docker", "rm", container], stdout=subprocess.DEVNULL)
    return archive


if __name__ == "__main__":
    try:
        main()
    except subprocess.CalledProcessError as error:
        sys.exit(f"package.py: error: {error.cmd[0]} {error.cmd[1]} failed. Its message is above.")
    except (OSError, ValueError, tarfile.TarError) as error:
        sys.exit(f"package.py: error: {error}")
