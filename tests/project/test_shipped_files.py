"""The chains, the Docker files and the manual agree with the code."""

import base64
import json
import re
import runpy
import socket
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

from mcjpdal_gadget import limits
from mcjpdal_gadget.cli import main
from mcjpdal_gadget.settings import ScanSettings, from_config, from_text
from scans import SHARED, needs_shared
from talk import serving

ROOT = Path(__file__).parents[2]
CHAINS = sorted((ROOT / "config_xml").glob("*.xml"))
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def outline(path):
    """Every element but mcjpdal's own, in order."""
    root = ElementTree.parse(path).getroot()
    for external in root.findall("stream/external"):
        root.find("stream").remove(external)
    return [(element.tag, element.attrib, (element.text or "").strip()) for element in root.iter()]


@needs_shared
@pytest.mark.parametrize(
    ("chain", "recording"),
    [("cine", "a_cine_vd"), ("realtime", "c_realtime_interleaved"), ("radial", "f_radial_golden")],
)
def test_chains_are_the_recorded_ones(chain, recording):
    assert outline(ROOT / f"config_xml/mcjpdal_{chain}.xml") == outline(SHARED / "captures" / recording / "chain.xml")


@pytest.mark.parametrize("path", CHAINS, ids=lambda path: path.stem)
def test_chains_have_valid_settings_and_a_writer_for_their_output(path):
    root = ElementTree.parse(path).getroot()
    is_dicom = root.find("stream")[-1].findtext("classname") == "DicomFinishGadget"
    output, writer = ("dicom", "DicomImageWriter") if is_dicom else ("mrd", "ImageWriter")
    declared = "unknown" if root.find("stream/distributed") is not None else output  # workers get no settings
    assert ScanSettings().updated(from_config(path.read_bytes())) == ScanSettings(chain_output=declared)
    assert writer in [element.text for element in root.iterfind("writers/writer/classname")]
    assert root.find(".//distributed//execute") is None


def test_chains_are_copied_and_edits_are_kept(tmp_path):
    assert main(["chains", str(tmp_path)]) == main(["chains", str(tmp_path)]) == 0
    assert [path.read_bytes() for path in sorted(tmp_path.iterdir())] == [path.read_bytes() for path in CHAINS]
    (edited := tmp_path / "mcjpdal_cine.xml").write_text("mine")
    assert main(["chains", str(tmp_path)]) == 1 and edited.read_text() == "mine"


def test_the_open_recon_label_keeps_its_rules_and_our_defaults():
    label = subprocess.check_output([sys.executable, ROOT / "docker/open_recon_label.py"])
    parameters = json.loads(base64.b64decode(label))["parameters"]
    assert len(parameters) <= 14 and all(one["id"].isalnum() for one in parameters)
    doubles = [one[key] for one in parameters if one["type"] == "double" for key in ("default", "minimum", "maximum")]
    assert doubles and all((value / 0.1).is_integer() for value in doubles)
    sent = json.dumps({"parameters": {one["id"]: str(one["default"]) for one in parameters}})
    assert ScanSettings().updated(from_text(sent.encode())) == ScanSettings()


def test_the_health_check_tells_a_live_server_from_none(tmp_path):
    def check(port):
        return subprocess.run(
            [sys.executable, ROOT / "docker/health_check.py", str(port)], capture_output=True
        ).returncode

    with serving(tmp_path) as server:
        assert check(server.port) == 0
    assert check(server.port) != 0


def test_only_workers_that_answer_are_listed(tmp_path):
    with serving(tmp_path) as server, socket.socket() as down:
        down.bind(("127.0.0.1", 0))
        workers = [f"127.0.0.1:{port}" for port in (down.getsockname()[1], server.port)]
        (listed := tmp_path / "workers.json").write_text(json.dumps(workers))
        printed = subprocess.check_output([sys.executable, ROOT / "docker/live_workers.py", listed])
    assert json.loads(printed) == workers[1:]


def test_each_gadgetron_has_a_gadget_server_beside_it():
    services = yaml.safe_load((ROOT / "docker/compose.yaml").read_text())["services"]
    workers = [address.split(":")[0] for address in json.loads((ROOT / "docker/workers.json").read_text())]
    beside = [one["network_mode"] for one in services.values() if "--gadget" in one.get("entrypoint", ())]
    assert len(workers) == 2 and beside == [f"service:{name}" for name in ["front", *workers] if name in services]


def test_the_settings_page_is_current():
    assert runpy.run_path(ROOT / "docs/settings_page.py")["generated"]() == (ROOT / "docs/settings.md").read_text()


def test_the_manual_states_every_limit():
    page = (ROOT / "docs/data.md").read_text()
    for limit in vars(limits).values():
        assert not isinstance(limit, limits.Limit) or f"| {limit.most:,} | {limit.what} |" in page


def test_the_library_example_runs(capsys):
    exec("\n".join(re.findall(r"```python\n(.*?)```", (ROOT / "docs/library.md").read_text(), re.S)), {})
    zero_filled, default, custom, own_program = map(float, re.findall(r"0\.\d+", capsys.readouterr().out))
    assert max(default, custom) < zero_filled / 3 and own_program < zero_filled / 2


def test_the_example_of_a_volume_runs(capsys):
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/volumes.md").read_text(), re.S)[1], {})
    track = [float(word) for word in re.findall(r"[\d.]+", capsys.readouterr().out)]
    assert track == pytest.approx([9, 16, 16, 10, 16, 16, 11, 16, 16], abs=0.3)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([\w/]+\.\w+)", page.read_text()):
        assert (page.parent / target).exists(), target
