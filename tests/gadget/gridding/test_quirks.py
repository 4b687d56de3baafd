"""Headers, counters and clocks that disagree with the data: the solver gets the right k-space, or a note."""

import numpy as np
import pytest

from mcjpdal.phantom import beating_heart
from mcjpdal_gadget.mrd.header import Header
from scans import (
    HEART,
    NOISE,
    SQUARE_HEART,
    Scan,
    cartesian,
    coil_maps,
    fft,
    header,
    line,
    noise_lines,
    nrmse,
    pad,
    radial,
    recon,
    sorted_scan,
    stack,
    white,
)

RANDOM = np.random.default_rng(0)
WIDE = 40, 96


def on_grid(assembled):
    """[frame, coil, y, x]"""
    kspace = assembled.scan.kspace
    grid = np.zeros((*kspace.samples.shape[:2], *kspace.shape), complex)
    for frame, slot in zip(*np.nonzero(kspace.counts.any(axis=-1)), strict=True):
        grid[frame, :, kspace.lines[frame, slot] + kspace.shape[0] // 2] = kspace.samples[frame, :, slot]
    return grid


def is_heart(assembled, images=HEART, within=0.03):
    found = on_grid(assembled)
    expected = fft(images[:, None] * coil_maps(4, 40, 48))
    assert found.shape == expected.shape and assembled.fov == pytest.approx((200, 240))
    return np.linalg.norm(found - expected * (found != 0)) < within * np.linalg.norm(found)


def told(assembled, words):
    return any(words in note for note in assembled.notes)


def with_header(scan, *sizes, **details):
    return Scan(header(*sizes, **details), scan.lines, scan.noise)


def edited(scan, **fields):
    """Each field is a value, or a function of the line."""
    for one in scan.lines:
        for name, value in {name: value(one) if callable(value) else value for name, value in fields.items()}.items():
            setattr(one.idx if hasattr(one.idx, name) else one, name, value)
    return scan


def without_line_counter():
    def stored(one):
        points = np.stack([np.arange(-48, 48) / 480, np.full(96, (one.idx.kspace_encode_step_1 - 20) / 200)], axis=1)
        return line(one.data, one, trajectory=np.column_stack([points, 1e-9 * RANDOM.normal(size=96)]))

    return edited(cartesian(encoded=WIDE).change(stored), kspace_encode_step_1=0)


def with_stray(**fields):
    scan = cartesian()
    scan.lines.insert(30, line(50 * white(RANDOM, 4, 48), scan.lines[30], **fields))
    return scan


def centre_out(frame, ny):
    return sorted((row for row in range(ny) if row % 3 == frame % 3 or row == 20), key=lambda row: abs(row - 20))


FOVS = [(200, 480), (200, 240)]
QUIRKS = {
    "none": (lambda: cartesian(encoded=WIDE), None),
    "two partitions claimed": (lambda: cartesian().replace("<z>1</z>", "<z>2</z>"), None),
    "interpolated x": (lambda: with_header(cartesian(encoded=WIDE), (40, 160), (40, 80), FOVS), None),
    "interpolated twofold": (
        lambda: with_header(cartesian(encoded=WIDE), (40, 192), (40, 96), FOVS, vendor="Philips"),
        "still oversampled",
    ),
    "interpolated and cropped": (lambda: with_header(cartesian(), (40, 160), (40, 80), FOVS), "no longer"),
    "oversampling omitted": (lambda: with_header(cartesian(encoded=WIDE), (40, 48), (40, 48)), "oversampled"),
    "in the matrix only": (lambda: with_header(cartesian(encoded=WIDE), WIDE, (40, 48), [FOVS[1]] * 2), "oversampling"),
    "in the field of view only": (lambda: with_header(cartesian(encoded=WIDE), (40, 48), (40, 48), FOVS), None),
    "stray line": (lambda: with_stray(kspace_encode_step_1=400, phase=900), "left out"),
    "lines from 1": (
        lambda: edited(cartesian(), kspace_encode_step_1=lambda one: one.idx.kspace_encode_step_1 + 1),
        None,
    ),
    "no line counter": (without_line_counter, None),
    "no frame counter": (lambda: edited(cartesian(limits={"phase": 1}), phase=0), "6 frames"),
    "no frame counter, interleaved": (
        lambda: edited(cartesian(rows=lambda frame, ny: range(frame % 4, ny, 4), limits={"phase": 1}), phase=0),
        "6 frames",
    ),
    "no frame counter, centre out": (lambda: edited(cartesian(rows=centre_out, limits={"phase": 1}), phase=0), "6 fr"),
}


@pytest.mark.parametrize("quirk", QUIRKS)
def test_the_solver_gets_the_heart(quirk):
    make, words = QUIRKS[quirk]
    (assembled,) = sorted_scan(make())
    assert is_heart(assembled)
    assert len(assembled.notes) == bool(words) and (not words or told(assembled, words))


def test_an_interpolated_matrix_gives_interpolated_images(tmp_path):
    scan = with_header(cartesian(encoded=WIDE), (60, 144), (60, 72), FOVS, limits={"kspace_encoding_step_1": 40})
    assert nrmse(recon(scan, tmp_path)[0], fft(pad(fft(HEART), 60, 72).conj())) < 0.05


RADIAL_HEADERS = {
    "Siemens": {"encoded": (40, 80), "fov": [(200, 200)] * 2, "vendor": "SIEMENS"},
    "Philips": {"encoded": (80, 160), "fov": [(200, 400), (200, 200)], "vendor": "Philips"},
}


@pytest.mark.parametrize("stored", [lambda k: None, lambda k: k, lambda k: k / 2, lambda k: k / 0.005])
@pytest.mark.parametrize("vendor", RADIAL_HEADERS)
def test_interpolated_radial(vendor, stored):
    scan = radial(stored=stored)
    scan.xml = header(recon=(80, 80), trajectory="radial", **RADIAL_HEADERS[vendor])
    (assembled,) = sorted_scan(scan)
    kspace = assembled.scan.kspace
    assert np.linalg.norm(kspace.trajectory, axis=-1).max() * kspace.shape[1] / assembled.fov[1] == pytest.approx(0.1)


@pytest.mark.parametrize("unit", [1e-3, 0.1, 1e3])
@pytest.mark.parametrize("spaces", [[0], [1], [0, 1]])
def test_fields_of_view_in_other_units(unit, spaces):
    fovs = np.array(FOVS, float)
    fovs[spaces] *= unit
    encoding = Header(header(WIDE, (40, 48), fovs.tolist()).encode()).encoding(0)
    assert "field of view" in encoding.notes[0] and encoding.recon.thickness == 8
    if (unit, spaces) != (0.1, [0, 1]):  # which could be a mouse
        np.testing.assert_allclose([encoding.encoded.fov, encoding.recon.fov], FOVS)


def test_echoes_without_a_counter_are_told():
    scan = cartesian()
    scan.lines = [copy for one in scan.lines for copy in (one, line(0.5j * one.data, one))]
    assert told(sorted_scan(scan)[0], "contrasts")


@pytest.mark.parametrize("counter", [lambda one: 0, lambda one: one.idx.slice // 2])
def test_positions_tell_slices_apart(counter):
    found = sorted_scan(edited(stack(3), slice=counter))
    assert sorted(one.heads["position"][0, 2] for one in found) == [0, 8, 16]
    assert all(is_heart(one, np.roll(HEART, int(one.heads["position"][0, 2]) // 8, axis=2)) for one in found)


def test_a_tracked_slice_stays_one():
    scan = cartesian()
    for one in scan.lines:
        one.position[2] = 1.5 * one.idx.phase
    (assembled,) = sorted_scan(scan)
    assert is_heart(assembled) and told(assembled, "position")


@pytest.mark.parametrize("counted", [True, False])
@pytest.mark.parametrize("start", [5000, 34_560_000 - 40])
def test_stamps_that_reset_or_pass_midnight(counted, start):
    scan = edited(radial(), repetition=0, acquisition_time_stamp=lambda one: (start + one.scan_counter) % (start + 40))
    (assembled,) = sorted_scan(scan if counted else edited(scan, scan_counter=0), spokes_per_frame=15)
    np.testing.assert_array_equal(assembled.scan.kspace.samples[3, :, 0], scan.lines[45].data)
    assert (np.diff(assembled.heads["acquisition_time_stamp"]) == 15).all() and told(assembled, "stamps") == (
        start == 5000
    )


def gated(triggers, rows=lambda beat: 4 * beat):
    """Ten beats of 400 ticks, of which the scanner saw `triggers`."""
    kspace, lines = fft(HEART[:, None] * coil_maps(4, 40, 48)), []
    for tick in range(2, 4000, 5):
        row = rows(tick // 400) + tick // 5 % 4
        lines.append(line(kspace[tick % 400 * 6 // 400, :, row], kspace_encode_step_1=row, acquisition_time_stamp=tick))
        lines[-1].physiology_time_stamp[0] = tick - max(trigger for trigger in triggers if trigger <= tick)
    return Scan(header((40, 48), (40, 48), parameters={"RetroGatedImages": 6}), lines, noise_lines(4))


BEATS = set(range(0, 4000, 400))


@pytest.mark.parametrize(
    ("triggers", "odd"),
    [
        (BEATS, 0),
        (BEATS - {2000}, 1),
        (BEATS | {1720}, 1),
        (BEATS | {1660, 2200}, 2),
        (BEATS - {800, 1200} | {2300}, 2),
    ],
)
def test_missed_and_extra_triggers(triggers, odd):
    (assembled,) = sorted_scan(gated(triggers))
    assert is_heart(assembled, within=1e-3) and assembled.scan.kspace.counts.all()
    assert assembled.beat_ms == pytest.approx(1000, abs=5)
    assert [note.split()[0] for note in assembled.notes] == [str(odd)] * bool(odd)


def test_an_odd_beat_is_rejected_where_others_have_its_lines():
    scan = gated(BEATS - {800}, rows=lambda beat: 10 + 4 * (beat % 5))
    for one in scan.lines[80:240]:
        one.data[:] *= 2
    assert is_heart(sorted_scan(scan)[0], within=1e-3)


def test_the_heartbeat_of_a_prospective_scan():
    triggers, scan = np.cumsum([9000, 320, 320, 640, 320, 320]), cartesian()
    assert sorted_scan(scan)[0].beat_ms is None
    for number, one in enumerate(scan.lines):
        one.physiology_time_stamp[0] = 100 + number % 16
        one.acquisition_time_stamp = triggers[number // 16] + one.physiology_time_stamp[0]
    assert sorted_scan(scan)[0].beat_ms == pytest.approx(800)


def with_reference(mode, gain=1, **counters):
    scan = cartesian(
        rows=lambda frame, ny: [row for row in range(ny) if row % 2 == 0 or 12 <= row < 28],
        encoding=f"<parallelImaging><calibrationMode>{mode}</calibrationMode></parallelImaging>",
    )

    def flagged(one):
        row = one.idx.kspace_encode_step_1
        return line(gain * one.data, one, 20, **counters) if row % 2 else line(one.data, one, 21 * (12 <= row < 28))

    return scan.change(flagged)


@pytest.mark.parametrize(
    ("details", "lines"),
    [
        ({"mode": "embedded"}, 28),
        ({"mode": "other"}, 28),
        ({"mode": "separate"}, 20),
        ({"mode": "embedded", "gain": 0.4}, 20),
        ({"mode": "embedded", "contrast": 1}, 20),
    ],
)
def test_reference_lines_are_data_only_with_the_images_contrast(details, lines):
    (assembled,) = sorted_scan(with_reference(**details))
    assert assembled.scan.kspace.counts.shape[1] == lines and is_heart(assembled)


SPIKES = {  # line, sample, and height as a share of the peak
    "large": [(20, 70, 10)],
    "small": [(20, 70, 0.04)],
    "beside the centre": [(23, 50, 0.3)],
    "at the end": [(20, 95, 1)],
    "several, and a burst": [(5, 30, 3), (40, 60, 0.1), *((60, 20 + at, 1) for at in range(4))],
}


def spiked(scan, spikes):
    peak = max(abs(one.data).max() for one in scan.lines)
    for number, sample, height in spikes:
        scan.lines[number].data[:, min(sample, scan.lines[0].data.shape[1] - 1)] += (
            height * peak * np.exp(2j * np.arange(4))
        )
    return scan


@pytest.mark.parametrize("kind", SPIKES)
def test_cartesian_spikes(kind):
    (assembled,) = sorted_scan(spiked(cartesian(encoded=WIDE), SPIKES[kind]))
    clean, found = on_grid(sorted_scan(cartesian(encoded=WIDE))[0]), on_grid(assembled)
    assert abs(found - clean * (found != 0)).max() < 20 * NOISE and np.mean(found != 0) > 0.99 * np.mean(clean != 0)
    assert told(assembled, f"Spikes were found in {len({spike[0] for spike in SPIKES[kind]})} readout")


@pytest.mark.parametrize("spikes", [*SPIKES.values(), [(9, 42, 0.3)]])
def test_radial_spikes(spikes):
    (assembled,) = sorted_scan(spiked(radial(), spikes))
    kspace, clean = assembled.scan.kspace, sorted_scan(radial())[0].scan.kspace
    np.testing.assert_array_equal(kspace.samples, clean.samples * kspace.counts[:, None])
    assert kspace.counts.mean() > 0.99 and kspace.shape == clean.shape and told(assembled, "Spikes")


def test_sharp_true_peaks_are_no_spikes():
    tagged = beating_heart((6, 40, 48)).images * (1 + np.cos(np.pi * np.arange(48) / 3))
    brighter = HEART * np.array([20, 1, 1, 1, 1, 1])[:, None, None]
    scans = [cartesian(images) for images in (tagged, brighter, np.ones((1, 40, 48)), HEART[:1])]
    scans += [cartesian(np.ones((6, 40, 48)), coils=1), radial(SQUARE_HEART, delays=(4, -4))]
    assert not [note for scan in scans for note in sorted_scan(scan)[0].notes]


def segmented():
    scan = cartesian(rows=lambda frame, ny: range(ny))
    scan.lines.sort(key=lambda one: one.idx.kspace_encode_step_1 // 4)
    return edited(scan, scan_counter=0)


@pytest.mark.parametrize(
    ("make", "kept", "words"),
    [
        (cartesian, 62, "4 of 6 frames"),
        (cartesian, -10, "last frame"),
        (segmented, 168, "lines end at 27 of 39"),
        (lambda: stack(3), 184, "2 of 3 slices"),
    ],
)
def test_a_scan_that_was_stopped_early(make, kept, words):
    scan = make()
    assert not sorted_scan(scan)[0].notes
    assert told(sorted_scan(Scan(scan.xml, scan.lines[:kept], scan.noise))[0], words)


def test_wrong_limits_are_no_early_stop():
    scan = cartesian(limits={"phase": 30, "slice": 9})
    scan.lines[-1].set_flag(25)
    assert not sorted_scan(scan)[0].notes


def test_the_noise_bandwidth_is_gadgetrons_by_default():
    scan = edited(cartesian(), sample_time_us=2.5)
    scan.noise = edited(Scan("", scan.noise, []), sample_time_us=5).lines
    assert sorted_scan(scan)[0].scan.noise.std() == pytest.approx(NOISE * (2 / 0.793) ** 0.5, rel=0.03)
