"""MR Image Storage: the files of one series, one a frame."""

import re
from collections.abc import Sequence
from itertools import chain
from pathlib import Path

import numpy as np
from ismrmrd import IMTYPE_MAGNITUDE
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage, generate_uid

from mcjpdal import __version__
from mcjpdal.arrays import Array

from ...mrd.header import Header
from ...mrd.layout import IMAGE_HEAD, Image
from ..images import UNRELIABLE
from ..labels import Attributes, decimals, description, dicom_text, person_name, sequence_time, table_offset
from .times import frame_times

# Attributes that are present even when the header has no value: the header's element, and the most characters.
TEXTS = {
    "PatientID": ("subjectInformation/patientID", 64),
    "StudyID": ("studyInformation/studyID", 16),
    "AccessionNumber": ("studyInformation/accessionNumber", 16),
    "StudyDescription": ("studyInformation/studyDescription", 64),
    "ProtocolName": ("measurementInformation/protocolName", 64),
    "Manufacturer": ("acquisitionSystemInformation/systemVendor", 64),
    "ManufacturerModelName": ("acquisitionSystemInformation/systemModel", 64),
    "InstitutionName": ("acquisitionSystemInformation/institutionName", 64),
    "StationName": ("acquisitionSystemInformation/stationName", 16),
}
NAMES = {
    "PatientName": "subjectInformation/patientName",
    "ReferringPhysicianName": "studyInformation/referringPhysicianName",
}
DATE, TIME, UID = r"\d{4}[01]\d[0-3]\d", r"[0-2]\d[0-5]\d[0-5]\d", r"(?=.{1,64}$)[12](\.(0|[1-9]\d*))+$"
CODES = {
    "PatientBirthDate": ("subjectInformation/patientBirthdate", DATE),
    "PatientSex": ("subjectInformation/patientGender", "[MFO]$"),
    "StudyDate": ("studyInformation/studyDate", DATE),
    "StudyTime": ("studyInformation/studyTime", TIME),
    "SeriesDate": ("measurementInformation/seriesDate", DATE),
    "SeriesTime": ("measurementInformation/seriesTime", TIME),
    "PatientPosition": ("measurementInformation/patientPosition", "[HF]F(P|S|DR|DL)$"),
    "StudyInstanceUID": ("studyInformation/studyInstanceUID", UID),
    "FrameOfReferenceUID": ("measurementInformation/frameOfReferenceUID", UID),
}
NUMBERS = {
    "PatientWeight": "subjectInformation/patientWeight_kg",
    "MagneticFieldStrength": "acquisitionSystemInformation/systemFieldStrength_T",
    "RepetitionTime": "sequenceParameters/TR",
    "FlipAngle": "sequenceParameters/flipAngle_deg",
}


def write_series(
    folder: Path,
    header: Header,
    shared: Attributes,
    slices: Sequence[list[Image]],
    tick_ms: float,
    normal: Array | None = None,
) -> None:
    """SliceLocation counts along `normal`, or else along the images' own."""
    # Volume by volume: slice by slice, dcm2niix finds no slice direction in files that say Siemens.
    images, table = list(chain(*zip(*slices, strict=True))), table_offset(header)
    number, digits = min(map(number_of, images)), max(len(str(len(images))), 4)
    series = shared | _series(header, images, number)
    heads = (np.array([image.head for image in frames], IMAGE_HEAD) for frames in slices)
    times = chain(*zip(*(frame_times(own, tick_ms, shared) for own in heads), strict=True))
    for instance, (image, time) in enumerate(zip(images, times, strict=True), 1):
        dataset = Dataset()
        dataset.update(time | series | _labels(image) | _plane(image, table, normal))
        dataset.InstanceNumber, dataset.SOPInstanceUID = instance, generate_uid(None)
        dataset.add_new("PixelData", "OW", image.pixels.astype("<u2").tobytes())
        dataset.file_meta = FileMetaDataset()
        dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
        dataset.save_as(folder / f"series{number:05}_frame{instance:0{digits}}.dcm", enforce_file_format=True)


def number_of(image: Image) -> int:
    return int(image.head["image_series_index"])


def study_attributes(header: Header) -> Attributes:
    attributes: Attributes = {name: dicom_text(header.text(path), most) for name, (path, most) in TEXTS.items()}
    attributes |= {name: person_name(header.text(path)) for name, path in NAMES.items()}
    for name, (path, pattern) in CODES.items():
        found = re.match(pattern, re.sub("[-:]", "", header.text(path)), re.ASCII)
        attributes[name] = found[0] if found else generate_uid(None) if pattern is UID else ""
    for name, path in NUMBERS.items():
        attributes[name] = decimals([header.number(path)])
    frequency = header.number("experimentalConditions/H1resonanceFrequency_Hz")
    return attributes | {
        "SpecificCharacterSet": "ISO_IR 192",
        "SOPClassUID": MRImageStorage,
        "Modality": "MR",
        "SoftwareVersions": f"mcjpdal {__version__}",
        "ImagingFrequency": decimals([frequency and frequency / 1e6]),
        "ScanningSequence": "RM",  # research mode: MRD does not say which
        "InPlanePhaseEncodingDirection": "COL",
        "SequenceVariant": "NONE",
        "MRAcquisitionType": "3D" if (header.number("encoding/reconSpace/matrixSize/z") or 1) > 1 else "2D",
        "EchoTrainLength": "",
        "Laterality": "",
        "PositionReferenceIndicator": "",
        "SamplesPerPixel": 1,
        "PhotometricInterpretation": "MONOCHROME2",
        "BitsAllocated": 16,
        "BitsStored": 16,
        "HighBit": 15,
        "PixelRepresentation": 0,
    }


def _series(header: Header, frames: list[Image], number: int) -> Attributes:
    # One window that is in doubt names the whole series.
    image = next((one for one in frames if UNRELIABLE in one.meta["SeriesDescriptionAdditional"][0]), frames[0])
    meta = {name: values[0] for name, values in image.meta.items()}
    contrast = int(image.head["contrast"])
    echo, inversion = (sequence_time(header, name, contrast, int(image.head["set"])) for name in ("TE", "TI"))
    attributes: Attributes = {
        "SeriesInstanceUID": generate_uid(None),
        "SeriesNumber": number,
        "SeriesDescription": description(header, meta["SeriesDescriptionAdditional"], " "),
        "EchoTime": decimals([echo]),
        "EchoNumbers": contrast + 1,
    }
    if inversion:  # the standard allows it only with IR
        attributes |= {"InversionTime": decimals([inversion]), "ScanningSequence": ["RM", "IR"]}
    if "RescaleSlope" in meta:
        attributes |= {
            "RescaleSlope": meta["RescaleSlope"],
            "RescaleIntercept": meta["RescaleIntercept"],
            "RescaleType": "US",
        }
    return attributes


def _labels(image: Image) -> Attributes:
    """Those that can change within a series."""
    kind = (
        ["ORIGINAL", "PRIMARY", "M"]
        if image.head["image_type"] == IMTYPE_MAGNITUDE
        else ["DERIVED", "PRIMARY", "OTHER"]
    )
    copied = "ImageComments", "WindowCenter", "WindowWidth", "NominalInterval", "DerivationDescription"
    counts = "IntervalsAcquired", "IntervalsRejected"
    attributes = {name: image.meta[name][0] for name in (*copied, *counts) if name in image.meta}
    if counts[0] in attributes:
        attributes |= {"BeatRejectionFlag": "Y", "HeartRate": f"{60_000 / float(attributes['NominalInterval']):.0f}"}
    return attributes | {"ImageType": image.meta.get("ImageType", kind)}


def _plane(image: Image, table: Array, normal: Array | None) -> Attributes:
    head, (ny, nx) = image.head, image.pixels.shape
    dx, dy = head["field_of_view"][:2].astype(float) / (nx, ny)
    along_row, along_column = row_and_column(image)
    centre, normal = head["position"] + table, np.cross(along_row, along_column) if normal is None else normal
    corner = centre - nx // 2 * dx * along_row - ny // 2 * dy * along_column
    return {
        "Rows": ny,
        "Columns": nx,
        "PixelSpacing": decimals([dy, dx]),
        "SliceThickness": decimals([head["field_of_view"][2]]),
        "SliceLocation": decimals([normal @ centre]),
        "ImagePositionPatient": decimals(corner),
        "ImageOrientationPatient": decimals([*along_row, *along_column]),
    }


def row_and_column(image: Image) -> tuple[Array, Array]:
    """Exactly orthonormal, as DICOM demands."""
    row, column = image.head["read_dir"].astype(float), image.head["phase_dir"].astype(float)
    row /= np.linalg.norm(row)
    column -= row * (row @ column)
    return row, column / np.linalg.norm(column)
