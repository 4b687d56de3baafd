"""FIRE's chroot: a container's files as an ext3 image. It is made without mounting it, so it needs no root."""

import os
import shutil
import subprocess
from pathlib import Path
from string import Template

START = "/opt/mcjpdal/start-fire.sh"  # server.Dockerfile writes it
DEVICES = {"null": 3, "zero": 5, "random": 8, "urandom": 9}  # minor numbers; an export has none of them
BLOCK, SPARE_MB = 4096, 200
TOOLS = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/sbin"])


def check_tools() -> None:
    for name in "tar", "mke2fs", "debugfs":
        if not shutil.which(name, path=TOOLS):
            raise ValueError(f"There is no {name} on the PATH. Install tar and e2fsprogs 1.43 or later.")


def write_chroot(archive: Path, image: Path, ini: Path) -> None:
    """It works in the folder of `image`. The files keep their times, by which numba trusts its cache."""
    (root := image.with_name("root")).mkdir()
    _run("tar", "-xpf", archive, "-C", root)
    if not (root / START[1:]).is_file():
        raise ValueError(f"The archive lacks {START}. Give the docker export of the server's container.")
    shutil.rmtree(root / "dev", ignore_errors=True)
    for name in "dev", "proc", "sys", "tmp/share":
        (root / name).mkdir(parents=True, exist_ok=True)

    sizes = [os.lstat(Path(folder, name)).st_size for folder, inner, files in os.walk(root) for name in inner + files]
    megabytes = round(1.15 * sum(size + BLOCK for size in sizes) / 2**20) + SPARE_MB
    inodes = 2 * len(sizes) + 10_000
    _run("mke2fs", "-qF", "-t", "ext3", "-b", BLOCK, "-N", inodes, "-d", root, image, f"{megabytes}M")
    commands = [f"mknod {name} c 1 {minor}\nset_inode_field {name} mode 020666\n" for name, minor in DEVICES.items()]
    _run("debugfs", "-w", "-f", "-", image, text="".join(["cd /dev\n", *commands]))
    example = Template(Path(__file__).with_name("fire.ini").read_text())
    ini.write_text(example.substitute(image=image.name, start=START), newline="\r\n")  # it is edited on Windows


def _run(*words: object, text: str = "") -> None:
    command, environment = list(map(str, words)), os.environ | {"PATH": TOOLS}
    subprocess.run(command, input=text, text=True, stdout=subprocess.DEVNULL, env=environment, check=True)
