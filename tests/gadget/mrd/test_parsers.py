"""Whatever the bytes, a parser gives a value or an InputError. Well-formed input comes back as it was written."""

import io
import json
from contextlib import suppress
from dataclasses import fields
from xml.sax.saxutils import escape

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcjpdal import InputError
from mcjpdal_gadget.mrd.buffers import read_bucket, read_recon_data
from mcjpdal_gadget.mrd.header import Header
from mcjpdal_gadget.mrd.measurements import read_scan
from mcjpdal_gadget.mrd.wire import Source, acquisition_message, read_acquisition, read_waveform
from mcjpdal_gadget.settings import ScanSettings, from_assignments, from_config, from_text
from mcjpdal_gadget.text import decode
from scans import SHARED, cartesian, line, needs_shared, white
from talk import data, without_config

SCAN = cartesian()
CONFIG = '<?xml version="1.0"?>\n<configuration>\n<property name="quality" value="fast"/>\n</configuration>\n'
JSON = '{"version": "1.1.0",\n "parameters": {"quality": "fast"}}\n'
many = settings(max_examples=200)


@st.composite
def damaged(draw, original, places=None):
    copy = bytearray(original)
    for _ in range(draw(st.integers(1, 4))):
        copy[draw(st.integers(0, len(copy) - 1) if places is None else places)] = draw(st.integers(0, 255))
    return bytes(copy[: draw(st.none() | st.integers(0, len(copy)))])


def source(raw):
    return Source(io.BytesIO(raw).read)


def value_or_refusal(parse, *arguments):
    """Any other exception, or warning, fails the test."""
    with suppress(InputError):
        assert parse(*arguments) is not None


@given(st.integers(1, 5), st.integers(1, 40), st.integers(0, 3), st.integers(0, 65535))
def test_acquisitions_round_trip(coils, length, dimensions, step):
    random = np.random.default_rng(step)
    written = line(
        white(random, coils, length), trajectory=random.random((length, dimensions)), kspace_encode_step_1=step
    )
    readout = read_acquisition(source(data([written])[2:]))
    assert np.array_equal(readout.samples, written.data) and readout.head["idx"]["kspace_encode_step_1"] == step
    assert acquisition_message(readout) == data([written])


@many
@given(st.binary(max_size=400) | damaged(data(SCAN.lines[:1])[2:], st.integers(0, 339)))
def test_any_message_body(raw):
    for parse in read_acquisition, read_waveform, read_bucket:
        value_or_refusal(parse, source(raw))
    value_or_refusal(read_recon_data, source(raw), Header(SCAN.xml.encode()))


@needs_shared
@pytest.mark.parametrize("name", ["a_cine_vd", "f_radial_golden", "g_bucket_ecg"])
@given(choices=st.data())
def test_damaged_recordings(name, choices):
    stream = source(without_config((SHARED / "captures" / name / "to_gadget.bin").read_bytes())[2:])
    header, kind = Header(stream.text()), stream.integer(2)
    body = stream._receive(-1)
    places = st.integers(0, 500) | st.integers(len(body) - 60, len(body) - 1) | st.integers(0, len(body) - 1)
    raw = source(choices.draw(damaged(body, places)))
    value_or_refusal(lambda: read_bucket(raw) if kind == 1050 else read_recon_data(raw, header))


@many
@given(st.binary(max_size=100) | damaged(SCAN.xml.encode()))
def test_any_header(raw):
    value_or_refusal(lambda: Header(raw).encoding(0))


@given(
    st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_header_text_stays_text(name, encoding):
    assert Header(SCAN.xml.replace("Secret^Phantom", escape(name)).encode(encoding)).text("*/patientName") == name


@given(choices=st.data())
def test_any_file(tmp_path_factory, choices):
    path = tmp_path_factory.getbasetemp() / "fuzz.h5"
    path.unlink(missing_ok=True)
    whole = SCAN.write(path).read_bytes()
    path.write_bytes(choices.draw(st.binary(max_size=20)) + whole[: choices.draw(st.integers(0, len(whole)))])
    value_or_refusal(read_scan, path)


documents = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(["parameters", "threads", "method"]), inner),
    max_leaves=5,
)


@many
@given(
    st.binary() | damaged(CONFIG.encode()) | damaged(JSON.encode()) | documents.map(lambda d: json.dumps(d).encode())
)
def test_any_settings(raw):
    for parse in from_config, from_text, lambda raw: from_assignments([decode(raw)]):
        value_or_refusal(lambda parse=parse: ScanSettings().updated(parse(raw)))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
@pytest.mark.parametrize(
    "text", [CONFIG, CONFIG.replace("<prop", "<!-- é --><prop"), JSON, JSON.replace("fast", " Fast")]
)
def test_settings_however_they_were_saved(text, encoding):
    raw = (text.replace("\n", "\r\n") + "\0").encode(encoding)
    assert ScanSettings().updated(from_config(raw)) == ScanSettings(quality="fast")


@pytest.mark.parametrize("parse", [from_config, from_text])
def test_settings_behind_a_comment_are_not_silently_dropped(parse):
    assert parse(b"default") == {}
    with pytest.raises(InputError, match="before"):
        parse(f"// for the cine\n{JSON}".encode())


def valid(setting):
    if "range" in setting.metadata:
        return (st.floats if isinstance(setting.default, float) else st.integers)(*setting.metadata["range"])
    return st.sampled_from(setting.metadata.get("choices", [True, False]))


@given(
    st.fixed_dictionaries({one.name: valid(one) for one in fields(ScanSettings) if one.name != "threads"}),
    st.sampled_from(["cardiac_phases", "respiratory_phases"]),  # which exclude each other
)
def test_recorded_settings_read_back(values, unused):
    chosen = ScanSettings(**values | {unused: 0})
    assert ScanSettings().updated(from_assignments(chosen.describe().split())) == chosen
    assert ScanSettings().updated(from_text(chosen.as_json())) == chosen
