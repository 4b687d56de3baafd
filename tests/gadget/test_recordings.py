"""What a real Gadgetron sent, and real scanners' data."""

import h5py
import numpy as np
import pytest
import sigpy
from scipy import ndimage

from mcjpdal_gadget.mrd.header import Header
from scans import SHARED, Scan, fft, header, line, needs_shared, nrmse, recon
from talk import exchange, gadget, properties, read_reply, without_config

pytestmark = needs_shared
CAPTURES, DATA = SHARED / "captures", SHARED / "data"
NAMES = sorted(path.parent.name for path in CAPTURES.glob("*/to_gadget.bin"))


def play(name):
    with gadget() as (connection, _):
        return exchange(connection, properties() + without_config((CAPTURES / name / "to_gadget.bin").read_bytes()))


def test_all_recordings_are_there():
    assert len(NAMES) == 12


@pytest.mark.parametrize("name", NAMES)
def test_through_the_gadget(name):
    reply = play(name)
    if name == "e_partial_oversampled_no_pi":
        assert "<parallelImaging>" in reply.errors and "mcjpdal_lines.xml" in reply.errors and not reply.images
    else:
        assert not reply.failures and not reply.texts
        assert nrmse(reply.pixels(), np.load(CAPTURES / name / "truth.npy")) < 0.15


@pytest.mark.parametrize("name", NAMES)
def test_through_recon(name, tmp_path):
    assert nrmse(recon(CAPTURES / name / "input.h5", tmp_path), np.load(CAPTURES / name / "truth.npy")) < 0.15


def test_the_reply_has_the_recorded_form():
    with (CAPTURES / "a_cine_vd" / "from_gadget.bin").open("rb") as stream:
        recorded = read_reply(stream)
    for ours, theirs in zip(play("a_cine_vd").images, recorded.images, strict=True):
        for name in "data_type", "image_type", "channels", "phase", "slice", "image_index":
            assert getattr(ours, name) == getattr(theirs, name), name
        for name in "matrix_size", "field_of_view", "position", "read_dir", "phase_dir", "slice_dir":
            assert tuple(getattr(ours, name)) == tuple(getattr(theirs, name)), name
        assert ours.physiology_time_stamp[0] == pytest.approx(theirs.physiology_time_stamp[0], abs=16)
        assert ours.physiology_time_stamp[0] > 0 and ours.data.max() <= 32767 and "GADGETRON_ImageNumber" in ours.meta


def test_the_skyra_phantom_is_unaliased(tmp_path):
    path = DATA / "siemens_skyra_grappa3_phantom.h5"
    image, aliased = (recon(path, tmp_path, method=method)[0, 0] for method in ("mc-jpdal", "zero-filled"))
    outside = ~ndimage.binary_dilation(image > 0.25 * np.percentile(image, 99), iterations=5)
    assert 0.3 < outside.mean() < 0.9
    assert image[outside].mean() < min(0.5 * aliased[outside].mean(), 0.03 * np.percentile(image, 99))


def test_radial_perfusion_has_fewer_streaks_than_gridding(tmp_path):
    with np.load(DATA / "kspace_radial_perfusion.npz") as file:
        kspace, trajectory, density = file["kspace"], file["trajectory"], file["density"]
    lines = [
        line(kspace[frame, :, spoke], trajectory=trajectory[frame, spoke], repetition=frame, kspace_encode_step_1=spoke)
        for frame, spoke in np.ndindex(7, 30)
    ]
    ours = recon(Scan(header((144, 288), (144, 144), trajectory="radial"), lines, []), tmp_path)[0]
    frames = zip(kspace * density, 144 * trajectory[..., ::-1], strict=True)
    coils = np.array([sigpy.nufft_adjoint(*frame, (3, 144, 144)) for frame in frames])
    gridded = np.linalg.norm(coils, axis=1)
    air = ndimage.binary_erosion(ndimage.gaussian_filter(gridded.mean(axis=0), 4) < 0.1 * gridded.max(), iterations=3)
    assert air.mean() > 0.1 and ours[:, air].mean() / ours.max() < 0.5 * gridded[:, air].mean() / gridded.max()
    # Streaks cancel in a blur only while they are complex.
    anatomy = np.linalg.norm(ndimage.gaussian_filter(coils, (0, 0, 2, 2)), axis=1)
    assert nrmse(ndimage.gaussian_filter(ours, (0, 2, 2)), anatomy) < 0.25


@pytest.mark.parametrize(("step", "most"), [(1, 0.05), (3, 0.07)], ids=["60 interleaves", "20 interleaves"])
def test_the_spiral_phantom_is_its_gridding(step, most, tmp_path, caplog):
    with np.load(DATA / "kspace_spiral_phantom.npz") as file:
        kspace, trajectory, density = file["kspace"][0], file["trajectory"][0], file["density"]
    lines = [
        line(kspace[:, shot], trajectory=trajectory[shot, :, ::-1], kspace_encode_step_1=shot)
        for shot in range(0, 60, step)
    ]
    ours = recon(Scan(header((360, 360), (360, 360), trajectory="spiral"), lines, []), tmp_path)[0, 0]
    gridded = np.linalg.norm(sigpy.nufft_adjoint(kspace * density, 360 * trajectory, (8, 360, 360)), axis=0)
    inside = ndimage.gaussian_filter(gridded, 3) > 0.2 * np.percentile(gridded, 99)
    assert nrmse(ours[inside], gridded[inside]) < most
    assert "do not explain" not in caplog.text


@pytest.mark.parametrize("path", sorted(DATA.glob("header_*.xml")), ids=lambda path: path.stem)
def test_every_header_parses(path):
    encoding = Header(path.read_bytes()).encoding(0)
    assert min(encoding.recon.matrix) >= 32 and 0.1 < min(encoding.recon.pixel) < 10


def test_the_low_field_slab_is_its_fourier_transform(tmp_path):
    path, kspace = DATA / "lowfield_osi2_3d_phantom.mrd", np.zeros((10, 100, 100), complex)
    with h5py.File(path, "r", locking=False) as file:
        for head, _, samples in file["dataset/data"][()]:
            kspace[head["idx"]["kspace_encode_step_2"], head["idx"]["kspace_encode_step_1"]] = samples.view("F")
    plain = fft(kspace.conj(), (0, 1, 2))
    assert nrmse(recon(path, tmp_path, method="zero-filled")[:, 0], plain, fit_scale=False) < 0.01
