"""Names, dates and other labels, from frames that need no solve."""

import shutil
import subprocess
from dataclasses import replace
from datetime import date
from xml.etree import ElementTree

import h5py
import numpy as np
import pydicom
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcjpdal_gadget.mrd.file import write_images
from mcjpdal_gadget.mrd.header import Header
from mcjpdal_gadget.mrd.layout import ACQUISITION_HEAD
from mcjpdal_gadget.output.dicom import write_dicom
from mcjpdal_gadget.output.frames import Frames
from mcjpdal_gadget.output.images import FILE, gadgetron, mrd_images, scanner
from mcjpdal_gadget.output.labels import person_name
from mcjpdal_gadget.readouts.series import Key
from mcjpdal_gadget.settings import ScanSettings
from scans import HEART, header

XML = header((40, 48), (40, 48))
NOON = 12 * 3600 * 400  # ticks
DOUBT = "The images do not explain the data: do not trust them."


def frames(number=0, centre=(0, 0, 0), turn=0, clock=0, trigger=0, notes=()):
    heads, turn = np.zeros(4, ACQUISITION_HEAD), np.radians(turn)
    heads["read_dir"], heads["phase_dir"], heads["position"] = (1, 0, 0), (0, np.cos(turn), np.sin(turn)), centre
    heads["acquisition_time_stamp"], heads["physiology_time_stamp"][:, 0] = clock, trigger
    heads["idx"]["phase" if np.any(trigger) else "repetition"] = range(4)
    space = Header(XML.encode()).encoding(0).recon
    return Frames(Key(number, 0, 0), HEART[:4], None, heads, space, 1, True, list(notes), 1)


def exported(folder, xml=XML, *series):
    images = [image for one in series or [frames()] for image in mrd_images(one, ScanSettings(), FILE, 100)]
    write_dicom(folder / "dicom", Header(xml.encode()), images, 2.5)
    return [pydicom.dcmread(path) for path in sorted((folder / "dicom").iterdir())]


def with_study(day, time):
    study = f"<studyInformation><studyDate>{day}</studyDate><studyTime>{time}</studyTime></studyInformation>"
    return XML.replace("<measurementInformation>", study + "<measurementInformation>")


@pytest.mark.parametrize(
    ("given", "written"),
    [
        ("Константинопольская^Александра^Владимировна", None),
        ("ประเสริฐศักดิ์" * 4, None),
        ("علی\u200cرضا^ශ්\u200dරී", None),  # noqa: RUF001
        ("Y" * 60 + "=山田\u3000太郎=" + "や" * 60, None),
        ("Я" * 70 + "=b", "Я" * 64 + "=b"),
        ("a=b=c=d", "a=b=c d"),
        ("a^b^c^d^e^f", "a^b^c^d^e f"),
    ],
)
def test_names_are_counted_in_characters_and_by_group(given, written, tmp_path):
    xml = XML.replace("Secret^Phantom", given).replace("secret-id", "Ж" * 70)
    dataset = exported(tmp_path, xml)[0]
    assert str(dataset.PatientName) == (written or given) and dataset.PatientID == "Ж" * 64


@given(st.text(st.sampled_from("=^\\\n\0яa\u200d "), max_size=250))
def test_any_name_is_valid(text):
    groups = person_name(text).split("=")
    assert len(groups) <= 3 and all(len(group) <= 64 and group.count("^") < 5 for group in groups)
    assert not set("\\\n\0") & set("".join(groups))


@pytest.mark.parametrize("end", [b"", b"\0"])
@pytest.mark.parametrize(
    ("declared", "encoding"),
    [
        *((name, name) for name in ("utf-8", "utf-16", "utf-32", "iso-8859-1", "windows-1252")),
        ("utf-16", "utf-16-le"),
        ("utf-16", "utf-16-be"),
        ("utf-16", "utf-8"),
        ("utf-8", "latin-1"),
    ],
)
def test_a_header_is_written_back_as_it_declares(declared, encoding, end, tmp_path):
    xml = XML.replace('"1.0"?>', f'"1.0" encoding="{declared}"?>').replace("Secret^Phantom", "Müller^Zoë")
    write_images(tmp_path / "out.h5", xml.encode(encoding) + end, [])
    with h5py.File(tmp_path / "out.h5") as file:
        stored = file["dataset/xml"][0]
    assert ElementTree.fromstring(stored).findtext(".//{*}patientName") == "Müller^Zoë"
    assert (stored == xml.encode()) == (declared == "utf-8")


def test_a_segmented_cine_is_timed_as_one_beat(tmp_path):
    trigger = 8 + 16 * np.arange(4)
    cine = frames(clock=NOON + 400 * np.array([2, 0, 3, 1]) + trigger, trigger=trigger)
    files = exported(tmp_path, with_study("2024-02-29", "11:50:00"), cine)
    assert [one.AcquisitionTime for one in files] == [f"120002.{ms:03}000" for ms in (20, 60, 100, 140)]
    assert all((one.ContentDate, one.ContentTime) == ("20240229", one.AcquisitionTime) for one in files)
    if shutil.which("dciodvfy"):
        assert "Error" not in subprocess.run(["dciodvfy", files[0].filename], capture_output=True, text=True).stderr


@pytest.mark.parametrize(("start", "days"), [(2 * NOON - 800, "1122"), (400, "2222")])
def test_the_date_turns_at_midnight(start, days, tmp_path):
    files = exported(tmp_path, with_study("2024-03-01", "23:40:00"), frames(clock=start + 400 * np.arange(4)))
    assert [one.ContentDate for one in files] == [one.AcquisitionDate for one in files] == [f"2024030{d}" for d in days]


@pytest.mark.parametrize("clock", [0, NOON])
def test_a_scan_without_a_date_or_stamps_is_given_none(clock, tmp_path):
    before, dataset = date.today(), exported(tmp_path, XML, frames(clock=clock))[0]
    assert dataset.ContentDate in {f"{day:%Y%m%d}" for day in (before, date.today())} and dataset.ContentTime
    assert "AcquisitionDate" not in dataset and dataset.get("AcquisitionTime") == ("120000.000000" if clock else None)


@pytest.mark.parametrize(
    ("planes", "spacings"),
    [
        ([((0, 0, 20), 0), ((0, 0, 0), 180), ((0, 0, 10), 0), ((0, 0, 10), 0)], [10] * 4),
        ([((0, 0, 0), 0), ((0, 0, 10), 0), ((0, 5, 5), 90)], [10, 10, None]),
        ([((30, -40, 20), 0), ((30, -40, 20), 70)], [None] * 2),
        ([((0, 0, 0), 0), ((0, 0, 10), 0), ((0, 0, 30), 0)], [None] * 3),
        ([((-80, 0, 0), 0), ((80, 0, 10), 0)], [None] * 2),
    ],
    ids=["stack", "stack and long axis", "crossing", "uneven", "side by side"],
)
def test_only_a_stack_has_a_spacing(planes, spacings, tmp_path):
    files = exported(tmp_path, XML, *(frames(number, *plane) for number, plane in enumerate(planes)))
    assert [one.get("SpacingBetweenSlices") for one in files[::4]] == spacings


@pytest.mark.parametrize(
    ("vendor", "repetition", "is_used"), [("SIEMENS", 48, False), ("SIEMENS", 700, True), ("GE", 6, True)]
)
def test_an_unused_inversion_time_is_left_out(vendor, repetition, is_used, tmp_path):
    xml = XML.replace(">Test<", f">{vendor}<").replace("<TR>3</TR>", f"<TR>{repetition}</TR><TI>300</TI>")
    dataset = exported(tmp_path, xml)[0]
    assert ("IR" in dataset.ScanningSequence, dataset.get("InversionTime")) == (is_used, 300 if is_used else None)
    meta = next(mrd_images(frames(), ScanSettings(), gadgetron(Header(xml.encode())), 1)).meta
    assert meta["GADGETRON_TI"] == ["300" if is_used else "0"] and ("InversionTime" in meta) == is_used


def test_every_reader_finds_the_warnings_and_the_reference():
    corrected = replace(frames(notes=["A coil is dead."]), reference=2, proton_density=1)
    meta = next(mrd_images(corrected, ScanSettings(), scanner(Header(XML.encode())), 1)).meta
    assert meta["ImageComment"] == meta["ImageComments"] == meta["GADGETRON_ImageComment"]
    assert meta["ImageComment"][0].startswith("Proton density. Motion-corrected: warped to image 3. A coil is dead.")


def test_one_window_in_doubt_names_its_series(tmp_path):
    files = exported(tmp_path, XML, frames(), replace(frames(notes=["Other.", DOUBT]), first=4), frames(1))
    assert [one.SeriesDescription for one in files] == ["mcjpdal_UNRELIABLE"] * 8 + ["mcjpdal"] * 4
    assert files[4].ImageComments.startswith(DOUBT)
