"""Siemens raw files: real ones against their conversions, and written ones for what no real one has."""

import subprocess
import sys

import ismrmrd
import numpy as np
import pydicom
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcjpdal import InputError
from mcjpdal_gadget.mrd.header import Header
from mcjpdal_gadget.mrd.layout import heads_of
from mcjpdal_gadget.mrd.measurements import read_scan
from scans import HEART, SHARED, cartesian, fft, line, needs_shared, noise_lines, nrmse, recon, run_recon, white
from twix_files import measurement, multi_raid, protocol

FILES = SHARED / "data/siemens"
PAIRS = "trio_sagittal skyra_gre skyra_32_coils cima_pulseq".split()  # noqa: SIM905
QUICK = {"method": "zero-filled"}


def written(folder, content):
    (path := folder / "meas").write_bytes(content)  # no ending: the content tells
    return path


def siemens(images=HEART, **details):
    scan = cartesian(images, vendor="SIEMENS", **details)
    for one in scan.lines + scan.noise:
        one.data[:] = one.data.conj()
    return scan


@needs_shared
@pytest.mark.parametrize("name", [*PAIRS, "skyra_epi"])
def test_readouts_and_header_are_the_converters(name):
    ours, theirs = (read_scan(FILES / f"{name}{suffix}") for suffix in (".dat", ".h5"))
    np.testing.assert_array_equal(*([one.samples for one in scan.readouts] for scan in (ours, theirs)))
    a, b = heads_of(ours.readouts), heads_of(theirs.readouts)
    for field in "idx", "acquisition_time_stamp", "physiology_time_stamp", "center_sample", "scan_counter":
        np.testing.assert_array_equal(a[field], b[field])
    for field in "position", "read_dir", "phase_dir", "slice_dir", "sample_time_us", "discard_pre", "discard_post":
        np.testing.assert_allclose(a[field], b[field], atol=1e-6)
    doubled = sum(1 << (flag - 1) for flag in (ismrmrd.ACQ_LAST_IN_REPETITION, ismrmrd.ACQ_IS_NAVIGATION_DATA))
    np.testing.assert_array_equal(a["flags"], b["flags"] & ~np.uint64(doubled))

    a, b = (ismrmrd.xsd.CreateFromDocument(scan.header) for scan in (ours, theirs))
    assert a.encoding[0].encodedSpace == b.encoding[0].encodedSpace
    assert (a.sequenceParameters.TR, a.sequenceParameters.TE) == (b.sequenceParameters.TR, b.sequenceParameters.TE)
    assert a.measurementInformation.frameOfReferenceUID == b.measurementInformation.frameOfReferenceUID
    a, b = ([coil.coilName for coil in one.acquisitionSystemInformation.coilLabel] for one in (a, b))
    assert a == b


@needs_shared
@pytest.mark.parametrize("name", PAIRS)
def test_images_and_geometry_are_those_of_the_converted_file(name, tmp_path):
    found = []
    for suffix in "dat", "h5":
        images = recon(FILES / f"{name}.{suffix}", tmp_path, "--dicom", tmp_path / suffix, **QUICK)
        plane = pydicom.dcmread(next((tmp_path / suffix).iterdir()))
        found.append((images, [*plane.ImagePositionPatient, *plane.ImageOrientationPatient, *plane.PixelSpacing]))
    (ours, place), (theirs, other) = found
    assert nrmse(ours, theirs, fit_scale=False) < 1e-4 and np.allclose(place, other, atol=1e-3)


@needs_shared
def test_epi_is_refused_by_name(tmp_path, capsys):
    assert run_recon(FILES / "skyra_epi.dat", tmp_path)[0] == 1 and "EPI" in capsys.readouterr().err


@pytest.mark.parametrize("form", ["VB", "VE", "XA without a length"])
def test_a_cine_keeps_its_images_trigger_times_table_and_patient(form, tmp_path):
    scan, header = siemens(), protocol(listed={"sPhysioImaging.lPhases": 6}, lGlobalTablePosTra=-120)
    content = measurement(header, scan.noise + scan.lines, is_vb=form == "VB")
    path = written(tmp_path, content if form == "VB" else multi_raid(content, lengths=form == "VE"))
    ours = recon(path, tmp_path, "--dicom", tmp_path / "dicom", **QUICK)
    assert nrmse(ours, recon(scan, tmp_path, **QUICK), fit_scale=False) < 1e-4
    files = [pydicom.dcmread(one) for one in sorted((tmp_path / "dicom").iterdir())]
    assert [one.TriggerTime for one in files] == [20 + 40 * frame for frame in range(6)]
    assert np.allclose(files[0].ImagePositionPatient, [-120, -100, -120])
    assert files[0].PatientName == "Secret^M\xfcller"


@pytest.mark.parametrize("dependencies", ["0 0 7 -1", ""])
def test_a_multi_raid_file_gives_its_noise_scan_and_not_its_coil_maps(dependencies, tmp_path, caplog):
    scan = siemens()
    maps = [line(white(np.random.default_rng(0), 2, 64), kspace_encode_step_1=row) for row in range(8)]
    adjustment = measurement(protocol(tProtocolName="AdjCoilSens", MeasUID=7), scan.noise + maps)
    own = measurement(protocol(MeasUID=9, ReconMeasDependencies=dependencies), scan.lines)
    found = read_scan(written(tmp_path, multi_raid(adjustment, own)))
    assert len(found.readouts) == len(scan.lines) and not found.notes and not caplog.records
    np.testing.assert_array_equal([one.samples for one in found.earlier_noise], [one.data for one in scan.noise])
    assert found.earlier_noise[0].head["sample_time_us"] == 5


def test_partial_fourier_and_reference_lines_are_placed_by_the_readouts_own_centre(tmp_path):
    scan = siemens(HEART[:1], rows=lambda *_: [row for row in range(6, 40) if row % 2 == 0 or abs(row - 20) < 8])
    for one in scan.lines:
        if abs((row := one.idx.kspace_encode_step_1) - 20) < 8:
            one.set_flag(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION + (row % 2 == 0))
    expected = recon(scan, tmp_path, pixels="complex", **QUICK)
    for one in scan.lines:
        one.idx.kspace_encode_step_1, one.idx.user[0] = one.idx.kspace_encode_step_1 - 6, 14
    header = protocol(listed={"sPat.ucRefScanMode": 2}, iNoOfFourierLines=34)
    path = written(tmp_path, multi_raid(measurement(header, scan.noise + scan.lines)))
    assert [int(one.head["flags"]) for one in read_scan(path).readouts] == [
        one.flags for one in scan.noise + scan.lines
    ]
    np.testing.assert_allclose(recon(path, tmp_path, pixels="complex", **QUICK), expected, atol=1e-3)


def test_partitions_become_slices_in_their_order(tmp_path):
    volume = HEART[0] * np.array([1, 2, 3, 4])[:, None, None]
    kspace = fft(volume, (0, 1, 2)).conj()
    lines = [line(kspace[z, y][None], kspace_encode_step_1=y, kspace_encode_step_2=z) for z, y in np.ndindex(4, 40)]
    header = protocol(listed={"sKSpace.lImagesPerSlab": 4}, i3DFTLength=4, iNoOfFourierPartitions=4)
    path = written(tmp_path, multi_raid(measurement(header, noise_lines(1) + lines)))
    assert nrmse(recon(path, tmp_path, **QUICK)[:, 0], volume) < 0.02


def test_gating_and_multiband_reach_the_header(tmp_path):
    def header(listed):
        content = measurement(protocol(listed=listed), cartesian().lines[:2], is_vb=True)
        return Header(read_scan(written(tmp_path, content)).header)

    physio = {"sPhysioImaging.lPhases": 30, "sPhysioImaging.lRetroGatedImages": 25, "sPhysioImaging.lSignal1": 2}
    assert [header(physio | {"sPhysioImaging.lMethod1": method}).gated_frames for method in (8, 2)] == [25, 0]
    assert header({"sSliceAcceleration.lMultiBandFactor": 2}).encoding(0).multiband == 2


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(form=st.integers(0, 2), share=st.floats(0, 1), on_a_block=st.booleans())
def test_a_file_that_is_cut_anywhere_is_refused(form, share, on_a_block, tmp_path_factory):
    lines, header = [line(np.ones((2, 8)), kspace_encode_step_1=row) for row in range(20)], protocol()
    content, size = measurement(header, lines, is_vb=not form), 384
    whole = multi_raid(content, lengths=form == 1) if form else content
    last = whole.index(header) + len(content) - size  # where the closing block begins
    kept = last - size * round(19 * share) if on_a_block else 24 + round(share * (last - 24))
    with pytest.raises(InputError, match="cut short"):
        read_scan(written(tmp_path_factory.mktemp("cut"), whole[:kept]))


def test_without_twixtools_the_message_gives_the_command(tmp_path):
    path = written(tmp_path, multi_raid(measurement(protocol(), cartesian().lines[:2])))
    code = "import sys; sys.modules['twixtools'] = None; from mcjpdal_gadget.cli import run; run()"
    done = subprocess.run([sys.executable, "-c", code, "recon", path, "-o", tmp_path / "out.h5"], capture_output=True)
    assert done.returncode == 1 and b"-m pip install twixtools" in done.stderr and b"mcjpdal[twix]" in done.stderr
