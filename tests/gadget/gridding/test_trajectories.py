"""Any stored 2D trajectory, and stacks of readouts along kz."""

import numpy as np
import pydicom
import pytest
from scipy.spatial.transform import Rotation

from mcjpdal.phantom import beating_heart
from scans import NOISE, Scan, coil_maps, header, line, noise_lines, nrmse, read_series, recon, run_recon, white
from talk import exchange, gadget, whole

N, FRAMES, GOLDEN = 32, 4, 2.39996
HEART = beating_heart((FRAMES, N, N)).images
TIME = np.linspace(0, 1, 200)


def turned(path):
    return lambda frame, shot: path * np.exp(1j * GOLDEN * (6 * frame + shot))


def blade(frame, shot):
    return (np.arange(-N, N) / (2 * N) + 1j * (shot % 8 - 4) / N) * np.exp(1j * GOLDEN * (3 * frame + shot // 8))


SPIRAL = 0.5 * TIME * np.exp(6j * np.pi * TIME)
PATHS = {  # kx + i ky, and the readouts of a frame
    "spiral": (turned(SPIRAL), 6),
    "spiral in, variable density": (turned((SPIRAL * TIME**0.5)[::-1]), 6),
    "rosette": (turned(0.5 * np.sin(3 * np.pi * TIME) * np.exp(2j * np.pi * TIME)), 6),
    "PROPELLER": (blade, 24),
    "half spokes": (lambda frame, shot: np.arange(N) / (2 * N) * np.exp(1j * GOLDEN * (40 * frame + shot)), 40),
    "stars": (lambda frame, shot: np.arange(-N, N) / (2 * N) * np.exp(0.5j * GOLDEN * (20 * frame + shot)), 20),
    "lines": (lambda frame, shot: np.arange(-N // 2, N // 2) / N + 1j * (shot - N // 2) / N, N),
}


def acquire(kind, volume=HEART[:, None], encoded=1, partitions=None, unit=1, siemens=False):
    """By the direct sum. `volume` is [frame, z, y, x]; slices are 4 mm thick."""
    (path, shots), random, lines = PATHS[kind], np.random.default_rng(0), []
    pixels, z = np.arange(N) - N // 2, np.arange(volume.shape[1]) - volume.shape[1] // 2
    for frame, shot in np.ndindex(len(volume), shots):
        k = path(frame, shot)
        along_x, along_y = (np.exp(-2j * np.pi * np.outer(part, pixels)) for part in (k.real, k.imag))
        slices = np.sum(along_y @ (volume[frame, :, None] * coil_maps(4, N, N)) * along_x, axis=-1) / N
        for partition in partitions or range(encoded):
            samples = np.tensordot(np.exp(-2j * np.pi * (partition - encoded // 2) * z / encoded), slices, 1)
            samples = samples / encoded**0.5 + NOISE * white(random, 4, len(k))
            points = None if kind == "lines" else unit * np.column_stack([k.real, k.imag])
            counters = {"repetition": frame, "kspace_encode_step_1": shot, "kspace_encode_step_2": partition}
            samples = samples.conj() if siemens else samples
            lines.append(line(samples, trajectory=points, scan_counter=len(lines), **counters))
    xml = header((N, N), (N, N), vendor="SIEMENS" if siemens else "Test")
    for count in encoded, volume.shape[1]:
        xml = xml.replace("<z>1</z>", f"<z>{count} </z>", 1).replace("<z>8</z>", f"<z>{4 * count} </z>", 1)
    lines[-1].set_flag(25)
    return Scan(xml, lines, noise_lines(4))


@pytest.mark.parametrize(("kind", "unit"), list(zip(list(PATHS)[:5], [1, 200, 2 * np.pi, N, 2], strict=True)))
def test_stored_positions_count_for_more_than_the_header(kind, unit, tmp_path, caplog):
    assert nrmse(recon(acquire(kind, unit=unit), tmp_path)[0], HEART, fit_scale=False) < 0.07
    assert not caplog.text


def test_a_continuous_spiral_of_changing_length(tmp_path):
    def shortened(one):
        end = 200 - 5 * (one.scan_counter % 3)
        return line(one.data[:, :end], one, trajectory=one.traj[:end], repetition=0, kspace_encode_step_1=0)

    assert nrmse(recon(acquire("spiral").change(shortened), tmp_path, spokes_per_frame=6)[0], HEART) < 0.07


VOLUME = np.stack([0 * HEART, HEART, 0.5 * HEART[:, ::-1], np.roll(HEART, 2, axis=2)], axis=1)


def with_kz(scan, kz=lambda one: (one.idx.kspace_encode_step_2 - 3) / 6):
    def stored(one):
        points = np.column_stack([one.traj, np.broadcast_to(kz(one), len(one.traj))])
        return line(one.data, one, trajectory=points, kspace_encode_step_2=0)

    return scan.change(stored)


@pytest.mark.parametrize("kind", ["stars", "spiral", "lines"])
def test_stacks(kind, tmp_path, caplog):
    scan = acquire(kind, VOLUME, 6)
    images = recon(with_kz(scan) if kind == "spiral" else scan, tmp_path, quality="fast")
    assert nrmse(images, VOLUME.swapaxes(0, 1), fit_scale=False) < 0.08
    assert not caplog.text


def plain(scan, folder):
    return recon(scan, folder, method="zero-filled").swapaxes(0, 1)


def test_partial_fourier_along_kz(tmp_path):
    volume = HEART[:1, None] * np.array([0.1, 0.3, 0.7, 1, 1, 0.8, 0.4, 0.2])[:, None, None]
    assert nrmse(plain(acquire("lines", volume, 8, range(2, 8)), tmp_path), volume) < 0.03


def test_a_spike_and_a_lost_readout_in_a_slab(tmp_path, caplog):
    scan = acquire("lines", VOLUME, 4)
    scan.lines[41].data[:, 3] += 50
    del scan.lines[130]
    assert nrmse(plain(scan, tmp_path), VOLUME) < 0.04
    assert "Spikes were found in 1" in caplog.text and "1 of 128 in-plane readouts lack partitions" in caplog.text


def test_a_gated_slab_is_binned_whole(tmp_path):
    scan = acquire("lines", VOLUME, 4)
    scan.replace("<userParameters>", "<userParameters><p><name>RetroGatedImages</name><value>4</value></p>")
    for one in scan.lines:  # four lines of one partition in each beat
        beat = 8 * one.idx.kspace_encode_step_2 + one.idx.kspace_encode_step_1 // 4
        one.physiology_time_stamp[0] = 5 + 80 * one.idx.repetition + 20 * (one.idx.kspace_encode_step_1 % 4)
        one.scan_counter = one.acquisition_time_stamp = 320 * beat + one.physiology_time_stamp[0]
        one.idx.repetition = 0
    assert nrmse(plain(scan, tmp_path), VOLUME) < 0.04


@pytest.mark.parametrize("siemens", [False, True])
def test_a_marker_in_an_oblique_slab_lies_where_it_is(siemens, tmp_path):
    volume = np.repeat(0.2 * HEART[:1, None], 5, axis=1)
    volume[0, 3, 9, 20] = 3
    axes, centre = Rotation.from_euler("xyz", [20, -35, 50], degrees=True).as_matrix(), np.array([12.0, -30, 41])
    scan = acquire("lines", volume, 8, siemens=siemens)
    for one in scan.lines:
        one.read_dir[:], one.phase_dir[:], one.slice_dir[:], one.position[:] = *axes.tolist(), centre.tolist()
    code, output = run_recon(scan, tmp_path, "--dicom", tmp_path / "dicom", method="zero-filled")
    files = [pydicom.dcmread(path) for path in sorted((tmp_path / "dicom").iterdir())]
    z, y, x = np.unravel_index(np.argmax([file.pixel_array for file in files]), (5, N, N))
    found = files[z].ImagePositionPatient + 5 * np.array([x, y]) @ np.reshape(files[z].ImageOrientationPatient, (2, 3))
    np.testing.assert_allclose(found, centre + np.array([5 * (20 - 16), 5 * (9 - 16), 4 * (3 - 2)]) @ axes, atol=0.01)
    assert code == 0 and files[z].SliceThickness == 4 and files[z].SpacingBetweenSlices == pytest.approx(4, abs=0.02)
    for number, (image,) in read_series(output).items():
        assert image.slice == number - 1 and image.field_of_view[2] == 4
        np.testing.assert_allclose(image.position[:], centre + 4 * (number - 3) * axes[2], atol=0.01)


def test_two_slabs_through_the_gadget():
    scan = acquire("lines", VOLUME[:2], 4)
    scan.lines += [line(one.data[::-1], one, slice=1) for one in scan.lines]
    with gadget() as (connection, _):
        reply = exchange(connection, whole(scan, method="zero-filled"))
    assert [image.image_series_index for image in reply.images[::2]] == list(range(1, 9)) and not reply.failures
    assert nrmse(reply.pixels(), np.tile(VOLUME[:2].swapaxes(0, 1), (2, 1, 1, 1))) < 0.05


def with_paths(scan, change):
    return scan.change(lambda one: line(one.data, one, trajectory=change(one)))


REFUSED = {
    "Store (kx, ky)": lambda: with_paths(acquire("spiral"), lambda one: None).replace("cartesian", "spiral"),
    "trajectory holds NaN": lambda: with_paths(
        acquire("spiral"), lambda one: np.where(one.traj > 0.49, np.nan, one.traj)
    ),
    "fits no usual unit": lambda: acquire("spiral", unit=1e5),
    "spokes or spirals of its own": lambda: with_paths(
        acquire("spiral", VOLUME[:1], 10), lambda one: one.traj * (1 - 0.01 * one.idx.kspace_encode_step_2)
    ),
    "end at the centre of kz": lambda: acquire("lines", VOLUME[:1], 6, [0, 1, 2, 3]),
    "true 3D trajectory": lambda: with_kz(acquire("stars"), lambda one: one.traj[:, 0]),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals_name_their_cause(cause, tmp_path, capsys):
    assert run_recon(REFUSED[cause](), tmp_path)[0] == 1 and cause in capsys.readouterr().err
