"""What a site installs. Docker is a stand-in here: it notes its arguments, and hands out small archives."""

import base64
import configparser
import io
import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import psutil
import pytest
from PIL.PdfParser import PdfParser

import mcjpdal
from mcjpdal_gadget.warm_up import warm_up
from scans import HEART, cartesian, nrmse
from talk import Server, wait_until, whole

DOCKER = Path(__file__).parents[2] / "docker"
VERSION = mcjpdal.__version__.replace("+", "-")
(KEY,) = re.findall(r'LABEL "(.*?)"', (DOCKER / "server.Dockerfile").read_text())
(START,) = re.findall(r"fire_start.py /(\S+)", (DOCKER / "server.Dockerfile").read_text())
STAND_IN = """#!/bin/sh
here=$(dirname "$0")
echo "$@" >>"$here/calls"
case $1 in save | export) cp "$here/archive.tar" "$3" ;; create) echo 4711 ;; esac
"""
needs_e2fsprogs = pytest.mark.skipif(not shutil.which("debugfs"), reason="e2fsprogs is not on the PATH")


@pytest.fixture(scope="module")
def label():
    return subprocess.check_output([sys.executable, DOCKER / "open_recon_label.py"], text=True).strip()


def package(folder, target, files, links=()):
    """By a Python without any packages, as on a site's build machine."""
    with tarfile.open(folder / "archive.tar", "w") as archive:
        for name, content in {**files, **dict.fromkeys(links, "")}.items():
            member = tarfile.TarInfo(name)
            member.size, member.mtime, member.mode = len(content), 1_577_836_800, 0o755
            if name in links:
                member.type, member.linkname = tarfile.SYMTYPE, links[name]
            archive.addfile(member, io.BytesIO(content.encode()))
    (folder / "docker").write_text(STAND_IN)
    (folder / "docker").chmod(0o755)
    words = [sys.executable, "-S", DOCKER / "package.py", target, folder / "out"]
    done = subprocess.run(words, env={"PATH": f"{folder}:{os.defpath}"}, capture_output=True, text=True)
    return done, [call.split() for call in (folder / "calls").read_text().splitlines()]


def saved(label, architecture="amd64"):
    image = {"os": "linux", "architecture": architecture, "config": {"Labels": {KEY: label}}}
    return {"manifest.json": '[{"Config": "ab.json"}]', "ab.json": json.dumps(image)}


def test_the_open_recon_zip_has_its_name_image_and_pdf(label, tmp_path):
    done, (build, save) = package(tmp_path, "open-recon", saved(label))
    assert done.returncode == 0 and "--platform=linux/amd64" in build and f"OPEN_RECON_LABEL={label}" in build
    assert re.fullmatch(r"[a-z_]+:\w[\w.-]+", save[-1]) and save[-1] in build
    described = json.loads(base64.b64decode(label))
    assert described["reconstruction"]["can_process_adjustment_data"] and described["general"]["version"] == VERSION
    assert "cardiacphases" in [one["id"] for one in described["parameters"]]
    name = f"OpenRecon_mcjpdal_mcjpdal_V{VERSION}"
    assert [path.name for path in (tmp_path / "out").iterdir()] == [f"{name}.zip"]
    with zipfile.ZipFile(tmp_path / f"out/{name}.zip") as found:
        members = {one.filename: one.compress_type for one in found.infolist()}
        assert members == dict.fromkeys([f"{name}.tar", f"{name}.pdf"], zipfile.ZIP_DEFLATED)
        assert found.read(f"{name}.tar") == (tmp_path / "archive.tar").read_bytes()
        pdf = PdfParser(buf=found.read(f"{name}.pdf"))
    pages = [pdf.read_indirect(pdf.read_indirect(page)[b"Contents"]).decode() for page in pdf.pages]
    text = bytes.fromhex("".join(re.findall(r"<(\w*)>", b"".join(pages).decode()))).decode()
    assert VERSION in text and all(one["label"]["en"] in text for one in described["parameters"][1:])


@pytest.mark.parametrize("cause", ["linux/arm64", "label", "docker save"])
def test_a_wrong_image_is_not_packed(cause, label, tmp_path):
    files = {"linux/arm64": saved(label, "arm64"), "label": saved(""), "docker save": {"etc/hosts": ""}}[cause]
    done, _ = package(tmp_path, "open-recon", files)
    assert done.returncode == 1 and cause in done.stderr and not list((tmp_path / "out").iterdir())


@needs_e2fsprogs
def test_the_chroot_is_sound_and_its_ini_leads_to_the_start_script(tmp_path):
    files, links = {START: "#!/bin/sh\n", "dev/null": "", "usr/bin/dash": "x"}, {"bin": "/usr/bin"}
    done, calls = package(tmp_path, "fire", files, links)
    assert done.returncode == 0 and [call[0] for call in calls] == ["build", "create", "export", "rm"]
    assert "--platform=linux/amd64" in calls[1] and calls[2][-1] == calls[3][-1] == "4711"
    ini = configparser.ConfigParser()
    ini.read(tmp_path / f"out/mcjpdal_{VERSION}.ini")
    image = tmp_path / "out" / ini["chroot"]["chroot_image_name"]
    assert subprocess.run(["e2fsck", "-fn", image], capture_output=True).returncode == 0

    def stat(name):
        return subprocess.run(["debugfs", "-R", f"stat {name}", image], capture_output=True, text=True).stdout

    assert re.search(r"regular +Mode: +0755.*mtime: 0x5e0be100", stat(ini["chroot"]["chroot_command"].split()[0]), re.S)
    assert re.search(r"character special +Mode: +0666.*01:03", stat("/dev/null"), re.S)
    assert '"/usr/bin"' in stat("/bin") and "directory" in stat("/tmp/share")
    assert len(list((tmp_path / "out").iterdir())) == 2


def test_the_start_script_needs_no_environment_and_compiles_nothing(tmp_path):
    """numba reports on its cache only if the environment of the build has reached the workers."""
    list(warm_up())
    script, log = tmp_path / "start.sh", tmp_path / "log/server.log"
    build = os.environ | {"NUMBA_DEBUG_CACHE": "1", "PYTHONUNBUFFERED": "1"}
    subprocess.run([sys.executable, DOCKER / "fire_start.py", script], env=build, check=True)
    subprocess.run([script, log, "--host", "127.0.0.1", "--port", "0", "--keep-noise", tmp_path], env={}, check=True)
    (process,) = wait_until(
        lambda: [one for one in psutil.process_iter(["cmdline"]) if (one.info["cmdline"] or [])[-1:] == [str(tmp_path)]]
    )
    try:
        port = int(wait_until(lambda: re.search(r"port (\d+)\n", log.read_text()), 30)[1])
        assert nrmse(Server(process, log, port).ask(whole(cartesian())).pixels()[0], HEART) < 0.05
        ini = (DOCKER / "fire.ini").read_text()
        assert re.search("chroot_search_string=(.*)", ini)[1] in " ".join(process.cmdline())
    finally:
        process.terminate()
    assert "data loaded" in log.read_text() and "data saved" not in log.read_text()


@pytest.mark.parametrize("folder", ["/share/gadgetron/config", "", "absent/share/gadgetron/config"])
def test_install_refuses_a_folder_that_is_not_gadgetrons_before_it_installs(folder, tmp_path):
    words = [DOCKER / "install.sh", sys.executable, "./no such package", folder]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1 and "GADGETRON_HOME" in done.stderr and not list(tmp_path.iterdir())


@pytest.mark.parametrize("failing", ["import gadgetron", "mcjpdal_gadget check", "nothing"])
def test_install_fails_with_gadgetrons_package_or_the_check(failing, tmp_path):
    (tmp_path / "share/gadgetron").mkdir(parents=True)
    for name in "mcjpdal", "sigpy":
        (tmp_path / name).mkdir()
    (python := tmp_path / "python").write_text(f"""#!/bin/sh
echo "$* $GADGETRON_HOME" >>{tmp_path}/calls
case $* in *executable*) echo "$0" ;; *sysconfig*) echo {tmp_path} ;; *"{failing}"*) exit 1 ;; esac
""")
    python.chmod(0o755)
    done = subprocess.run(
        [DOCKER / "install.sh", python, ".", tmp_path / "share/gadgetron/config"], capture_output=True
    )
    assert done.returncode == (failing != "nothing") and (b"[gadgetron]" in done.stderr) == ("import" in failing)
    assert (tmp_path / "calls").read_text().endswith(f"check {tmp_path}\n") == ("import" not in failing)
