"""DICOM files, as `recon` and `demo` write them."""

from .layouts import write_dicom, write_for_viewers

__all__ = ["write_dicom", "write_for_viewers"]
