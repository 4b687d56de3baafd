"""Our record types are the ismrmrd package's."""

import h5py
import pytest
from ismrmrd import hdf5

from mcjpdal_gadget.mrd import records

NAMES = {
    "ACQUISITION_HEAD": "acquisition_header_dtype",
    "IMAGE_HEAD": "image_header_dtype",
    "WAVEFORM_HEAD": "waveform_header_dtype",
    "ACQUISITION_ROW": "acquisition_dtype",
    "WAVEFORM_ROW": "waveform_dtype",
}


@pytest.mark.parametrize("name", NAMES)
def test_in_memory_and_in_a_file(name):
    ours, theirs = getattr(records, name), getattr(hdf5, NAMES[name])
    assert ours == theirs
    assert h5py.h5t.py_create(ours, logical=True) == h5py.h5t.py_create(theirs, logical=True)
