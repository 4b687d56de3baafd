"""The chains in a real Gadgetron, found in GADGETRON_HOME or on the PATH.

It starts its own storage server, unless GADGETRON_STORAGE_ADDRESS names one.
"""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import pydicom
import pytest

from mcjpdal.phantom import beating_heart
from mcjpdal.simulation import breaths, simulate_continuous
from mcjpdal_gadget.mrd.file import write_scan
from mcjpdal_gadget.mrd.simulated import continuous_scan
from scans import (
    HEART,
    SHARED,
    SQUARE_HEART,
    Scan,
    cartesian,
    in_repetitions,
    interpolated,
    line,
    needs_shared,
    nrmse,
    radial,
    recon,
    stack,
)
from slabs import NZ, N, body, slab, stars
from slabs import breaths as breath_depths
from talk import PATIENCE, naming_noise, serving, wait_until

ROOT = Path(__file__).parents[3]
SERVER = shutil.which("gadgetron", path=f"{os.environ.get('GADGETRON_HOME', '')}/bin:{os.environ['PATH']}")
pytestmark = pytest.mark.skipif(not SERVER, reason="Gadgetron is not installed")
CHAINS = ["cine", "cine_mrd", "realtime", "radial", "lines", "connect", "distributed"]
LABELS = "".join(f"<coilLabel><coilNumber>{n}</coilNumber><coilName>c{n}</coilName></coilLabel>" for n in range(4))
PARALLEL = """<parallelImaging><accelerationFactor><kspace_encoding_step_1>3</kspace_encoding_step_1>
<kspace_encoding_step_2>1</kspace_encoding_step_2></accelerationFactor>
<calibrationMode>interleaved</calibrationMode><interleavingDimension>phase</interleavingDimension></parallelImaging>"""


@dataclass
class Output:
    printed: str
    files: list
    pixels: np.ndarray  # [series, frame, y, x]


def as_released(chain):
    """Chains of the first release had no stages, and did not name their output."""
    return re.sub(r'<external>(\n.*){2}\n.*stage=.*\s*</external>|<property name="chain_output".*/>', "", chain)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@pytest.fixture(scope="module")
def send(tmp_path_factory):
    """One Gadgetron is the front and the worker that answers. A second worker is down."""
    folder, port = tmp_path_factory.mktemp("gadgetron"), free_port()
    (folder / "workers.json").write_text(json.dumps([f"127.0.0.1:{one}" for one in (port, free_port())]))
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        "GADGETRON_REMOTE_WORKER_COMMAND": f"{sys.executable} {ROOT}/docker/live_workers.py {folder}/workers.json",
    }
    storage = os.environ.get("GADGETRON_STORAGE_ADDRESS")
    command = [SERVER, "-p", str(port), "-W", folder, *(["-E", storage] if storage else ["-D", folder, "-S", folder])]

    def through(name, scan, edit=lambda chain: chain, **settings):
        place = Path(tempfile.mkdtemp(dir=folder))
        rows = "".join(f'<property name="{key}" value="{value}"/>' for key, value in settings.items())
        chain = edit((ROOT / f"config_xml/mcjpdal_{name}.xml").read_text()).replace("9003", str(gadget.port))
        (place / "chain.xml").write_text(re.sub(r"(?=</configuration>\s*</external>)", rows, chain))
        client = [f"{SERVER}_ismrmrd_client", "-a", "127.0.0.1", "-p", str(port), "-C", "chain.xml", "-G", "out"]
        source = shutil.copy(scan, place / "in.h5") if isinstance(scan, Path) else scan.write(place / "in.h5")
        run = subprocess.run([*client, "-f", source], cwd=place, capture_output=True, text=True, timeout=PATIENCE)
        files = sorted(
            map(pydicom.dcmread, place.glob("*.dcm")), key=lambda one: (one.SeriesNumber, one.InstanceNumber)
        )
        numbers = sorted({one.SeriesNumber for one in files})
        pixels = [[one.pixel_array for one in files if one.SeriesNumber == number] for number in numbers]
        if (place / "out.h5").exists():
            with h5py.File(place / "out.h5") as file:
                pixels = [series["data"][:, 0, 0] for series in file["out"].values()]
        return Output(run.stdout + run.stderr, files, np.array(pixels))

    with (
        serving(folder, "--host", "localhost") as gadget,
        (folder / "gadgetron.log").open("w") as log,
        subprocess.Popen(command, env=environment, stdout=log, stderr=log) as process,
    ):
        try:
            wait_until(lambda: "working directory" in (folder / "gadgetron.log").read_text(), 30)
            yield through
        finally:
            process.terminate()


def scan_for(chain, slices=2):
    """With the header that a scanner writes, and its truth."""
    scan = radial() if chain == "radial" else stack(slices, encoding=PARALLEL)
    if chain == "realtime":
        scan.change(lambda one: line(one.data, one, phase=0, repetition=one.idx.phase)).replace("phase>", "repetition>")
    scan.replace("</systemVendor>", f"</systemVendor>{LABELS}")
    return scan, [SQUARE_HEART] if chain == "radial" else [np.roll(HEART, k, axis=2) for k in range(slices)]


def without_patient(scan):
    return scan.replace("<patientID>secret-id</patientID>", "").replace("1_2_3_4", "4")


@pytest.mark.parametrize("chain", CHAINS)
def test_every_chain_also_as_released_and_without_a_patient(chain, send):
    scan, truth = scan_for(chain)
    outputs = send(chain, scan), send(chain, scan, as_released), send(chain, without_patient(scan))
    for output in outputs:
        assert "ERROR" not in output.printed and nrmse(output.pixels, truth) < 0.08
        assert nrmse(output.pixels, outputs[0].pixels, fit_scale=False) < 0.02


@pytest.mark.parametrize("has_patient", [True, False])
@pytest.mark.parametrize("chain", ["cine", "connect", "distributed"])
def test_noise_from_an_earlier_measurement_is_used_or_missed(chain, has_patient, send):
    scan, truth = scan_for(chain, 1)
    xml, name = (
        without_patient(scan).xml if not has_patient else scan.xml.replace("1_2_3_4", "4"),
        f"{chain}{has_patient}",
    )
    noise, lines = ([line([[1], [5], [0.3], [2]] * one.data, one) for one in part] for part in (scan.noise, scan.lines))
    later = naming_noise(Scan(xml, lines, []), name)
    assert "noise scan" in send(chain, later).files[0].ImageComments
    assert "ERROR" not in send(chain, Scan(xml, [], noise).replace("ID>4<", f"ID>{name}<")).printed
    output = send(chain, later)
    assert nrmse(output.pixels, truth) < 0.04 and "noise scan" not in output.files[0].ImageComments


@pytest.mark.parametrize("pixels", ["float", "complex"])
def test_no_setting_loses_images(pixels, send):
    scan, truth = scan_for("connect")
    output = send("connect", scan, pixels=pixels, motion_fields=True)
    assert len(output.pixels) == 6 and nrmse(output.pixels[:2], truth) < 0.05 and "ERROR" not in output.printed


def test_a_released_chain_loses_no_slice_to_float_motion(send):
    scan, truth = scan_for("connect")
    assert nrmse(send("connect", scan, as_released, pixels="float", motion_fields=True).pixels[:2], truth) < 0.05


@pytest.mark.parametrize("chain", CHAINS)
def test_every_chain_takes_a_matrix_of_256_also_as_released(chain, send):
    scan = interpolated(scan_for(chain, 1)[0], (256, 256))
    current, released = send(chain, scan), send(chain, scan, as_released)
    assert current.pixels.shape == (1, 6, 256, 256) and nrmse(released.pixels, current.pixels) < 0.02


def test_a_cine_of_a_hospitals_size(send):
    heart = beating_heart((20, 256, 256)).images
    assert nrmse(send("cine", cartesian(heart, coils=12, encoded=(256, 512), encoding=PARALLEL)).pixels, [heart]) < 0.03


@needs_shared
@pytest.mark.parametrize("name", ["trio_sagittal", "skyra_gre"])
def test_real_siemens_files_come_out_as_offline(name, send, tmp_path):
    path = SHARED / f"data/siemens/{name}.h5"
    assert nrmse(send("connect", path).pixels, recon(path, tmp_path)) < 0.03


def test_the_tags(send):
    scan, other = (cartesian(counters={"contrast": n}, limits={"contrast": 2}) for n in (0, 1))
    scan.lines += other.lines
    for one in scan.lines:
        one.idx.repetition, one.idx.phase, one.physiology_time_stamp[0] = one.idx.phase, 0, 120
        one.acquisition_time_stamp = 8000 * one.idx.repetition
    table = "<relativeTablePosition><x>0</x><y>0</y><z>300</z></relativeTablePosition>"
    scan.replace("</patientPosition>", f"</patientPosition>{table}<protocolName>Perfusion ü</protocolName>")
    scan.replace("</TE>", "</TE><TE>4</TE><TI>120</TI><TI>350</TI>").replace("phase>", "repetition>")
    files = send("connect", scan).files
    assert [(one.EchoTime, one.InversionTime) for one in files[::6]] == [(1.5, 120), (4, 350)]
    assert [one.TriggerTime for one in files] == [2.5, 2000, 4000, 6000, 8000, 10000] * 2
    assert files[0].ImagePositionPatient == [-120, -100, 300] and files[0].SeriesDescription == "Perfusion ü_mcjpdal"
    assert "Multiply TriggerTime by 10" in files[0].ImageComments and "misfit=" in files[0].ImageComments


@pytest.mark.parametrize("chain", ["lines", "connect", "distributed"])
def test_an_error_is_printed_and_the_other_slice_is_delivered(chain, send):
    scan, truth = scan_for(chain)
    output = send(chain, scan.change(lambda one: line(one.data * np.nan, one) if one.idx.slice else one))
    assert "slice 1: The readouts hold NaN" in output.printed and nrmse(output.pixels, truth[:1]) < 0.05


@pytest.mark.parametrize("chain", ["cine", "connect"])
def test_a_percent_sign_in_an_error_leaves_gadgetron_alive(chain, send):
    scan, truth = scan_for(chain, 1)
    assert "cannot be '50 percent stronger'" in send(chain, scan, prior_weight="50% stronger").printed
    assert nrmse(send(chain, scan).pixels, truth) < 0.05


@pytest.mark.parametrize("chain", ["connect", "distributed"])
def test_a_wrong_trajectory_is_printed_and_names_the_series(chain, send):
    output = send(chain, radial(stored=lambda _: None, angle=77))
    assert "do not trust them" in output.printed
    assert [one.SeriesDescription for one in output.files] == ["mcjpdal_UNRELIABLE"] * 6


def test_a_long_series_keeps_its_times_and_names_its_reference_and_its_first_lost_image(send):
    scan = in_repetitions(cartesian(np.tile(HEART, (22, 1, 1)), limits={"phase": 1}))
    next(one for one in scan.lines if one.idx.repetition == 110).data[0, 3] = np.nan
    output = send("connect", scan, method="zero-filled", motion_corrected=True, reference_image=3)
    assert output.pixels.shape[:2] == (2, 103) and "from image 104 on" in output.printed
    assert [one.TriggerTime for one in output.files[1:103]] == list(range(50, 5150, 50))
    assert output.files[-1].ImageComments.startswith("Motion-corrected: warped to image 3.")


def test_a_refusal_at_the_start_gets_through_distributed(send):
    scan = cartesian(np.tile(HEART, (20, 1, 4)), parameters={"map_sets": "7% or so"})
    assert "map_sets cannot be '7 percent or so'" in send("distributed", scan).printed
    assert "map_sets cannot be '7% or so'" in send("distributed", scan, as_released).files[0].ImageComments


@pytest.mark.parametrize("chain", ["lines", "realtime"])
def test_one_heartbeat_from_free_breathing(chain, send, tmp_path):
    data = simulate_continuous(64, "variable-density", 3, np.full(6, 700), breaths(0.15, 1800), coils=6)
    scan = continuous_scan([data], ecg=True)
    scan.header = scan.header.replace(b"</encoding>", PARALLEL.encode() + b"</encoding>")
    write_scan(tmp_path / "scan.h5", scan)
    output = send(chain, tmp_path / "scan.h5", cardiac_phases=10)
    assert nrmse(output.pixels[0], data.truth(10)) < 0.08 and "Heartbeats: 5 accepted" in output.files[0].ImageComments
    np.testing.assert_allclose([one.TriggerTime for one in output.files], 35 + 70 * np.arange(10), atol=3)


def test_a_volume_that_is_undersampled_along_kz(send):
    truth, (t, z, y) = body(-0.5, 0, 0.5), np.ogrid[:3, -NZ // 2 : NZ // 2, -N // 2 : N // 2]
    output = send("lines", slab(truth, ((z + y + t) % 3 == 0) | (abs(z) < 4) & (abs(y) < 4)), motion_fields=True)
    assert len(output.pixels) == 4 * NZ and nrmse(output.pixels[:NZ].swapaxes(0, 1), truth) < 0.06
    np.testing.assert_allclose(np.diff([one.ImagePositionPatient[2] for one in output.files[: 3 * NZ : 3]]), 4)


def test_a_stack_of_stars_sorted_by_the_breath(send):
    scan = stars(body(*(1 - 2 * breath_depths(120 * np.arange(80)))), 1, counted=False)
    output = send("connect", scan, respiratory_phases=3)
    assert output.pixels.shape == (NZ, 3, N, N) and nrmse(output.pixels[:, 0], body(1)[0]) < 0.08
