"""Each form in which scanners send Cartesian data gives the clean scan's images."""

import ismrmrd
import numpy as np
import pytest

from mcjpdal.phantom import beating_heart
from scans import HEART, NOISE, Scan, cartesian, coil_maps, fft, header, line, noise_lines, nrmse, recon, stack, white

RANDOM = np.random.default_rng(0)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    images = recon(cartesian(), tmp_path_factory.mktemp("clean"))[0]
    assert nrmse(images, HEART, fit_scale=False) < 0.04
    return images


def junk(like, coils=4, **fields):
    return line(100 * white(RANDOM, coils, 32), like, **fields)


def with_discards(one):
    samples = np.pad(one.data, [(0, 0), (5, 2)], constant_values=99)
    return line(samples, one, discard_pre=5, discard_post=2, center_sample=29)


def odd_lines_reversed(one):
    return line(one.data[:, ::-1], one, ismrmrd.ACQ_IS_REVERSE) if one.scan_counter % 2 else one


def shuffled():
    scan = cartesian()
    return Scan(scan.xml, [scan.lines[index] for index in RANDOM.permutation(len(scan.lines))], scan.noise)


def with_non_imaging_lines():
    scan = cartesian()
    scan.lines[20:20] = [junk(scan.lines[20], 2, flag=flag) for flag in (23, 24, 26, 27, 28, 29, 30, 31)]
    return scan


def from_siemens(vendor="SIEMENS"):
    scan = cartesian(vendor=vendor).change(lambda one: line(one.data.conj(), one))
    return Scan(scan.xml, scan.lines, [line(one.data.conj(), one) for one in scan.noise])


SAME = {
    "discards": lambda: cartesian().change(with_discards),
    "reversed lines": lambda: cartesian().change(odd_lines_reversed),
    "any order": shuffled,
    "non-imaging lines": with_non_imaging_lines,
    "Siemens sign": from_siemens,
    "segments": lambda: cartesian().change(lambda one: line(one.data, one, segment=one.scan_counter % 4)),
    "counters from 7": lambda: cartesian().change(lambda one: line(one.data, one, phase=one.idx.phase + 7, slice=3)),
    "repetitions": lambda: cartesian().change(lambda one: line(one.data, one, phase=0, repetition=one.idx.phase + 4)),
    "wrong frame limits": lambda: cartesian(limits={"phase": 2, "slice": 9}),
    "wrong line limits": lambda: cartesian(limits={"kspace_encoding_step_1": 1}),
    "oversampling already removed": lambda: Scan(header((40, 96), (40, 48)), cartesian().lines, noise_lines(4)),
}


@pytest.mark.parametrize("form", SAME)
def test_the_same_samples_give_the_same_images(form, clean, tmp_path):
    assert nrmse(recon(SAME[form](), tmp_path)[0], clean, fit_scale=False) < 0.002


def asymmetric(encoded, zero_filled=False):
    missing = encoded[1] // 5

    def cut(one):
        if zero_filled:
            return line(one.data * (np.arange(encoded[1]) >= missing), one)
        return line(one.data[:, missing:], one, center_sample=encoded[1] // 2 - missing)

    return cartesian(encoded=encoded).change(cut)


def with_averages():
    scan = cartesian()
    offsets = [white(RANDOM, 4, 48) for _ in scan.lines[::2]]
    twice = [
        line(one.data + sign * offset, one, average=average)
        for average, sign in enumerate((1, -1))
        for one, offset in zip(scan.lines[::2], offsets, strict=True)
    ]
    return Scan(scan.xml, scan.lines[1::2] + twice, scan.noise)


def with_dead_coil():
    scan = cartesian()
    return Scan(
        scan.xml,
        *([line(np.pad(one.data, [(1, 0), (0, 0)]), one) for one in part] for part in (scan.lines, scan.noise)),
    )


def with_pilot_tone():
    corrupt = np.isin(np.arange(48), [0, 1, 2, 47])
    return cartesian(parameters={"PilotTone": 1}).change(lambda one: line(one.data + 50 * corrupt, one))


def with_reference(place):
    """Every other line, the same in all frames, so that only the reference can give coil maps."""
    scan = cartesian(rows=lambda frame, ny: range(0, ny, 2))
    if place == "embedded":
        full = cartesian(rows=lambda frame, ny: [row for row in range(ny) if row % 2 == 0 or 12 <= row < 28])
        steps = [one.idx.kspace_encode_step_1 for one in full.lines]
        flags = [(20 if step % 2 else 21) * (12 <= step < 28) for step in steps]
        return Scan(
            scan.xml, [line(one.data, one, flag) for one, flag in zip(full.lines, flags, strict=True)], scan.noise
        )
    kspace = fft(coil_maps(4, 40, 48) * HEART.mean(axis=0) ** 0.5)  # another contrast
    if place == "before":
        reference = [line(kspace[:, row], flag=20, kspace_encode_step_1=row) for row in range(12, 28)]
        return Scan(scan.xml, reference + scan.lines, scan.noise)
    reference = [line(kspace[:, 12 + row], flag=20, kspace_encode_step_1=row, set=1) for row in range(16)]
    return Scan(scan.xml, scan.lines + reference, scan.noise)


SIMILAR = {
    "readout oversampling": lambda: cartesian(encoded=(40, 96)),
    "phase oversampling": lambda: cartesian(encoded=(50, 48)),
    "asymmetric echo": lambda: asymmetric((40, 48)),
    "asymmetric echo, oversampled": lambda: asymmetric((40, 96)),
    "asymmetric echo, zero-filled": lambda: asymmetric((40, 48), zero_filled=True),
    "partial Fourier": lambda: cartesian(rows=lambda frame, ny: range(10, ny)),
    "interleaved calibration": lambda: cartesian(rows=lambda frame, ny: range(frame % 3, ny, 3)),
    "embedded reference": lambda: with_reference("embedded"),
    "separate reference": lambda: with_reference("before"),
    "reference after the data": lambda: with_reference("after"),
    "averages": with_averages,
    "Pilot Tone": with_pilot_tone,
    "one coil": lambda: cartesian(
        coils=1, rows=lambda frame, ny: [r for r in range(ny) if (r + frame) % 2 or 14 < r < 26]
    ),
    "64 coils": lambda: cartesian(coils=64),
    "dead coil": with_dead_coil,
    "no noise scan": lambda: Scan(cartesian().xml, cartesian().lines, []),
}


@pytest.mark.parametrize("form", SIMILAR)
def test_other_samples_give_the_same_object(form, tmp_path):
    assert nrmse(recon(SIMILAR[form](), tmp_path)[0], HEART, fit_scale=False) < 0.06


def test_unmeasured_samples_are_not_taken_as_zeros(tmp_path):
    scan = asymmetric((40, 48))
    masked, zero_filled = (nrmse(recon(scan, tmp_path, method=name)[0], HEART) for name in ("mc-jpdal", "zero-filled"))
    as_data = scan.change(lambda one: line(np.pad(one.data, [(0, 0), (9, 0)], constant_values=1e-9), one))
    assert masked < min(zero_filled, 0.85 * nrmse(recon(as_data, tmp_path)[0], HEART))


def test_the_sign_can_be_overridden(clean, tmp_path):
    assert nrmse(recon(from_siemens("Other"), tmp_path, kspace_sign="siemens")[0], clean) < 0.002
    turned = np.roll(HEART[:, ::-1, ::-1], (1, 1), axis=(1, 2))
    assert nrmse(recon(from_siemens(), tmp_path, kspace_sign="standard")[0], turned) < 0.05


def test_reduced_phase_resolution(tmp_path):
    scan = cartesian(rows=lambda frame, ny: range(5, 35))
    scan.change(lambda one: line(one.data, one, kspace_encode_step_1=one.idx.kspace_encode_step_1 - 5))
    scan.xml = header((30, 48), (40, 48), fov=[(200, 240)] * 2)
    expected = fft(fft(HEART).conj() * (abs(np.arange(40) - 19.5) < 15)[:, None])
    assert nrmse(recon(scan, tmp_path)[0], expected) < 0.02


@pytest.mark.parametrize("shape", [(5, 41, 47), (1, 40, 48), (2, 33, 48)])
def test_odd_sizes_and_single_frames(shape, tmp_path):
    truth = beating_heart(shape).images
    scan = cartesian(truth, rows=lambda frame, ny: [row for row in range(ny) if row % 2 or abs(row - ny // 2) < 7])
    assert nrmse(recon(scan, tmp_path)[0], truth) < 0.05


def test_an_empty_frame_is_filled_in_and_told(tmp_path, caplog):
    truth = beating_heart((12, 40, 48)).images
    scan = cartesian(truth)
    scan.lines = [one for one in scan.lines if one.idx.phase != 4]
    assert nrmse(recon(scan, tmp_path)[0, 4], truth[4], fit_scale=False) < 0.12
    assert "1 of 12 frames have no data" in caplog.text


def test_slices_contrasts_and_sets_are_separate_series(tmp_path):
    scan = stack(2)
    for shift, counter in (1, "contrast"), (2, "set"):
        scan.lines += cartesian(np.roll(HEART, shift, axis=1), counters={counter: 1}).lines
    scan.lines.sort(key=lambda one: one.scan_counter)
    expected = [HEART, np.roll(HEART, 1, axis=2), np.roll(HEART, 1, axis=1), np.roll(HEART, 2, axis=1)]
    assert nrmse(recon(scan, tmp_path), expected) < 0.04


def test_retrospective_gating_bins_by_the_fraction_of_each_beat(tmp_path):
    fine = beating_heart((60, 40, 48)).images
    kspace, lines, clock = fft(fine[:, None] * coil_maps(4, 40, 48)), [], 1000
    for beat, ticks in enumerate([240, 400, 300, 440, 260, 380, 280, 420, 320, 360]):
        for count, tick in enumerate(range(0, ticks, 10)):
            row = 4 * beat + count % 4
            samples = kspace[60 * tick // ticks, :, row] + NOISE * white(RANDOM, 4, 48)
            lines.append(line(samples, phase=count // 4, kspace_encode_step_1=row, acquisition_time_stamp=clock + tick))
            lines[-1].physiology_time_stamp[0] = tick
        clock += ticks
    scan = Scan(header((40, 48), (40, 48), parameters={"RetroGatedImages": 6}), lines, noise_lines(4))
    assert nrmse(recon(scan, tmp_path)[0], fine.reshape(6, 10, 40, 48).mean(axis=1)) < 0.07


def test_tissue_that_wraps_leaves_no_holes(tmp_path):
    tall = beating_heart((6, 60, 48)).images
    folded = np.roll(np.pad(tall[:, None] * coil_maps(8, 60, 48), [(0, 0), (0, 0), (10, 10), (0, 0)]), -20, axis=2)
    folded = folded[:, :, :40] + folded[:, :, 40:]
    scan = cartesian(coils=8)
    kspace = fft(folded) + NOISE * white(RANDOM, *folded.shape)
    scan.change(lambda one: line(kspace[one.idx.phase, :, one.idx.kspace_encode_step_1], one))
    images, expected = recon(scan, tmp_path)[0], np.linalg.norm(folded, axis=1)
    assert nrmse(images, expected, fit_scale=False) < 0.08
    assert (images > 0.5 * expected)[expected > 0.3].all() and images.max() < 1.2 * expected.max()
