"""HDF5 files as other writers lay them out, and small files that claim to be huge."""

import tracemalloc

import h5py
import numpy as np
import pytest
from ismrmrd import hdf5

from mcjpdal.settings import InputError
from mcjpdal_gadget import limits
from mcjpdal_gadget.mrd.measurements import read_scan
from scans import HEART, cartesian, run_recon

SCAN = cartesian(HEART[:3])


def reversed_members(dtype, without=""):
    if not dtype.names:
        return dtype if dtype.hasobject or dtype.shape else dtype.newbyteorder(">")
    members = [(name, reversed_members(dtype[name], without)) for name in dtype.names[::-1] if name != without]
    return np.dtype([("extra", "u1"), *members])


def rewritten(path, **options):
    """HDF5 itself matches the members by name."""
    with h5py.File(SCAN.write(path), "a") as file:
        rows = file["dataset"].pop("data")[()]
        file.create_dataset("dataset/data", rows.shape, reversed_members(rows.dtype, **options))
        file["dataset/data"].id.write(h5py.h5s.ALL, h5py.h5s.ALL, rows)
    return path


def test_members_are_read_by_name(tmp_path):
    readouts = read_scan(rewritten(tmp_path / "scan.h5")).readouts
    for ours, theirs in zip(readouts, SCAN.noise + SCAN.lines, strict=True):
        assert ours.head.tobytes() == bytes(theirs.getHead()) and np.array_equal(ours.samples, theirs.data)


def test_a_missing_member_is_named(tmp_path):
    with pytest.raises(InputError, match="no member 'slice'"):
        read_scan(rewritten(tmp_path / "scan.h5", without="slice"))


def test_images_are_stored_one_a_row(tmp_path):
    with h5py.File(run_recon(SCAN, tmp_path, method="zero-filled")[1]) as file:
        shapes = {name: rows.shape for name, rows in file["dataset/image_1"].items()}
    assert shapes == {"header": (3,), "attributes": (3,), "data": (3, 1, 1, 40, 48)}


def many_empty_rows(group):
    group["data"].resize((40_000_000,))


def rows_that_share_their_samples(group):
    row = np.zeros(1, hdf5.acquisition_dtype)
    row["head"]["active_channels"], row["head"]["number_of_samples"] = 64, 16384
    row["data"][0], row["traj"][0] = np.ones(2 * 64 * 16384, np.float32), np.ones(0, np.float32)
    del group["data"]
    rows = group.create_dataset("data", data=row, chunks=(1,), maxshape=(None,))
    rows.resize((3000,))
    rows.flush()
    _, chunk = rows.id.read_direct_chunk((0,))
    for at in range(1, len(rows)):
        rows.id.write_direct_chunk((at,), chunk)


def long_parameters(group):
    group.create_dataset("configAdditional", data=[b" " * (5 << 20)], dtype=h5py.string_dtype())


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (many_empty_rows, "40000000 readouts"),
        (lambda group: group["data"].resize((4_000_000,)), "rows without a readout"),
        (rows_that_share_their_samples, "bytes of a scan"),
        (long_parameters, "bytes of XML or text"),
    ],
)
def test_what_is_too_large_is_refused_before_it_is_held(damage, cause, tmp_path):
    with h5py.File(SCAN.write(tmp_path / "scan.h5"), "a") as file:
        damage(file["dataset"])
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            read_scan(tmp_path / "scan.h5")
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_samples_count_also_where_most_rows_are_empty(tmp_path, monkeypatch):
    with h5py.File(SCAN.write(tmp_path / "scan.h5"), "a") as file:
        file["dataset/data"].resize((200,))
    assert len(read_scan(tmp_path / "scan.h5").readouts) == len(SCAN.noise + SCAN.lines)
    monkeypatch.setattr(limits, "SCAN_BYTES", limits.Limit("bytes", 85_000))
    with pytest.raises(InputError, match="Too large"):
        read_scan(tmp_path / "scan.h5")
