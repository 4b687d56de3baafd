"""What converters get wrong in headers, flags and stamps. The data outranks them."""

import ismrmrd
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcjpdal.settings import InputError
from mcjpdal_gadget.mrd.coil_order import in_coil_order
from scans import (
    HEART,
    SQUARE_HEART,
    Scan,
    cartesian,
    in_repetitions,
    line,
    noise_lines,
    nrmse,
    read_series,
    readouts_of,
    recon,
    run_recon,
    sorted_scan,
)

SURFACE_COIL = ismrmrd.ACQ_IS_SURFACECOILCORRECTIONSCAN_DATA
QUICK = {"method": "zero-filled"}


def full(images=HEART[:2], **details):
    return cartesian(images, rows=lambda frame, ny: range(ny), **details)


def assert_same_kspace(found, expected):
    found, expected = found.scan.kspace, expected.scan.kspace
    assert found.shape == expected.shape and np.array_equal(found.counts, expected.counts)
    assert np.array_equal(found.lines, expected.lines) and np.allclose(found.samples, expected.samples, atol=1e-5)


@pytest.mark.parametrize("is_flagged", [lambda row: True, lambda row: abs(row - 20) < 6], ids=["all", "central"])
def test_imaging_lines_with_the_surface_coil_flag_are_data(is_flagged):
    scan = cartesian()
    for one in scan.lines:
        if is_flagged(one.idx.kspace_encode_step_1):
            one.set_flag(SURFACE_COIL)
    assert_same_kspace(*sorted_scan(scan), *sorted_scan(cartesian()))


@pytest.mark.parametrize("place", [0, 40])
def test_a_surface_coil_scan_is_no_data(place):
    scan = cartesian()
    scan.lines[place:place] = [line(9 * one.data, like=one, flag=SURFACE_COIL) for one in scan.lines[place:][:10]]
    assert_same_kspace(*sorted_scan(scan), *sorted_scan(cartesian()))
    scan.lines = [line(one.data[: 2 + n % 2], like=one, flag=SURFACE_COIL) for n, one in enumerate(scan.lines)]
    with pytest.raises(InputError, match="no imaging readouts"):
        sorted_scan(scan)


def test_lines_that_fill_the_last_segment():
    (found,) = sorted_scan(full().replace("<y>40</y>", "<y>35</y>"))
    assert_same_kspace(found, *sorted_scan(full()))
    assert found.description.recon.matrix == (35, 48) and not found.notes


@pytest.mark.parametrize("oversampling", [1, 2])
def test_a_placeholder_matrix(oversampling, tmp_path):
    scan = full(SQUARE_HEART[:2], encoded=(40, 40 * oversampling), fov=[(200, 200)] * 2)
    scan.replace("<y>40</y>", "<y>20</y>").replace("<x>40</x>", "<x>20</x>")
    scan.xml = scan.xml.replace("<x>80</x>", "<x>20</x>").replace("39</maximum><center>20", "0</maximum><center>10")
    assert "proportions" in " ".join(sorted_scan(scan)[0].notes)
    assert nrmse(recon(scan, tmp_path, **QUICK)[0], SQUARE_HEART[:2]) < 0.03


@pytest.mark.parametrize(
    "counter", [lambda n, row: n, lambda n, row: 39 - row, lambda n, row: row], ids=["running", "falling", "true"]
)
def test_a_stored_cartesian_trajectory_outranks_the_counter_and_gives_the_direction(counter):
    scan = cartesian()
    for n, one in enumerate(scan.lines):
        row, way = one.idx.kspace_encode_step_1, (-1) ** n
        points = np.stack([np.arange(-24, 24) / 48, np.full(48, (row - 20) / 40)], 1)[::way]
        fields = {"kspace_encode_step_1": counter(n, row), "center_sample": 0}
        scan.lines[n] = line(one.data[:, ::way], like=one, trajectory=points, **fields)
    assert_same_kspace(*sorted_scan(scan), *sorted_scan(cartesian()))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("</TE>", "</TE><sequence_type>EPI</sequence_type>"),
        (
            "</trajectory>",
            "</trajectory><trajectoryDescription><identifier>ConventionalEPI</identifier></trajectoryDescription>",
        ),
    ],
)
def test_epi_is_refused_whatever_the_trajectory_says(old, new):
    with pytest.raises(InputError, match="EPI"):
        sorted_scan(cartesian().replace(old, new))


def test_each_encoding_space_is_a_series():
    scan, small = cartesian(), cartesian(HEART[:, ::2, ::2])
    second = small.xml[small.xml.index("<encoding>") : small.xml.index("<sequenceParameters>")]
    scan.replace("<sequenceParameters>", second + "<sequenceParameters>")
    scan.lines = [line(one.data, like=one, encoding_space_ref=1) for one in small.lines] + scan.lines
    main, arterial = sorted_scan(scan)
    assert_same_kspace(main, *sorted_scan(cartesian()))
    assert_same_kspace(arterial, *sorted_scan(small))


@pytest.mark.parametrize("kept", [np.s_[24:], np.s_[:70], np.s_[12:]])
def test_a_partial_echo_whose_middle_is_called_its_centre(kept):
    def partial(**centre):
        scan = cartesian(encoded=(40, 96), vendor="Philips")
        return sorted_scan(scan.change(lambda one: line(one.data[:, kept], like=one, **centre)))[0]

    found = partial()
    assert_same_kspace(found, partial(center_sample=48 - (kept.start or 0)))
    assert "echo lies" in " ".join(found.notes)


@pytest.mark.parametrize("way", [1, -1])
def test_an_echo_that_runs_backwards_without_a_flag(way, tmp_path):
    scan, other = (
        full(gain * HEART[:2], counters={"contrast": n}, vendor="Philips") for n, gain in enumerate((1, 0.6))
    )
    scan.lines += other.change(lambda one: line(one.data[:, ::way], like=one)).lines
    assert nrmse(recon(scan, tmp_path, **QUICK)[1], HEART[:2]) < 0.05


def test_philips_counts_in_milliseconds(tmp_path):
    scan = cartesian(vendor="Philips")
    for one in scan.lines:
        one.physiology_time_stamp[0], one.physiology_time_stamp[1] = 10 + 160 * one.idx.phase, 960
    meta = read_series(run_recon(scan, tmp_path, **QUICK)[1])[1][0].meta
    assert meta["NominalInterval"] == "960" and "tick_ms=1.0" in meta["ImageComments"]
    (unknown,) = sorted_scan(scan.replace("Philips", "Other"))
    assert "set tick_ms" in " ".join(unknown.notes)


def test_stamps_in_microseconds_are_told():
    scan = in_repetitions(cartesian())
    for one in scan.lines:
        one.acquisition_time_stamp = 3000 * one.scan_counter
    assert "set tick_ms" in " ".join(sorted_scan(scan)[0].notes)
    assert not sorted_scan(scan, tick_ms=0.001)[0].notes


@given(st.permutations(range(6)), st.integers(1, 6))
def test_noise_is_put_in_the_order_of_the_scans_coils(order, used):
    noise, names = noise_lines(6), [f"coil {n}" for n in range(6)]
    shuffled = readouts_of(Scan("", [], [line(one.data[order]) for one in noise]))
    found = in_coil_order(shuffled, [names[n] for n in order], names[:used])
    assert np.array_equal([one.samples for one in found], [one.data[:used] for one in noise])


def test_a_noise_file_is_matched_by_its_coil_labels(tmp_path):
    def labelled(scan, order):
        labels = "".join(f"<coilLabel><coilName>C{n}</coilName></coilLabel>" for n in order)
        return scan.replace("</systemVendor>", "</systemVendor>" + labels)

    scan, order = full(), [2, 3, 1, 0]
    for one in scan.noise + scan.lines:
        one.data[:2] *= 5
    expected = recon(scan, tmp_path, **QUICK)
    noise = labelled(Scan(scan.xml, [], [line(one.data[order], like=one) for one in scan.noise]), order)
    scan = labelled(Scan(scan.xml, scan.lines, []), range(4))
    assert np.allclose(
        recon(scan, tmp_path, "--noise", noise.write(tmp_path / "noise.h5"), **QUICK), expected, atol=1e-4
    )
