"""What a chain gets from the gadget, with Gadgetron played by the tests. The server is started without --gadget."""

import os
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pytest

from scans import HEART, Scan, cartesian, interpolated, line, noise_lines, nrmse, radial, recon, stack
from talk import CLOSE, after_config, as_gadgetron, exchange, gadget, naming_noise, properties, serving, text

MIXING = np.array([[1, 0, 0, 0], [2j, 5, 0, 0], [0, 0.1, 0.3, 0], [1, 0, 0, 2]])


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("server")) as running:
        yield running


@pytest.fixture
def ask(server):
    def through_chain(scan, **settings):
        reply = server.ask(as_gadgetron(**{"method": "zero-filled"} | settings) + after_config(scan))
        assert not reply.texts, "text messages are illegal in Gadgetron"
        return reply

    return through_chain


def test_other_clients_are_not_taken_for_gadgetron(server):
    by_hand = '<?xml version="1.0"?>\n<configuration>\n  <property name="qualty" value="fast"/>\n</configuration>\n'
    for config in properties(qualty="fast"), text(2, by_hand), text(2, by_hand.replace("  ", "\t") + "\0"):
        reply = server.ask(config + CLOSE)
        assert "qualty" in reply.errors and not reply.failures


@pytest.mark.parametrize("pixels", ["float", "complex"])
def test_no_pixel_type_upsets_the_dicom_export(pixels, ask):
    reply = ask(stack(2), chain_output="dicom", pixels=pixels, motion_fields=True, intensity_scale=1e6)
    assert reply.pixels().shape[:2] == (6, 6) and reply.pixels().dtype == np.uint16 and reply.pixels().max() == 32767
    assert all(words in reply.images[0].meta["GADGETRON_ImageComment"] for words in ("DICOM is integer", "clipped"))


def test_a_chain_that_names_no_output_gets_its_pixel_type_and_the_motion_last(ask):
    images = ask(stack(2), pixels="complex", motion_fields=True).images
    assert [image.image_series_index for image in images[::6]][:2] in ([1, 2], [2, 1]) and len(images) == 36
    assert images[0].data.dtype == np.complex64 and images[-1].data.dtype == np.float32


@pytest.mark.parametrize("matrix", [(256, 256), (128, 512), (384, 512)])
def test_no_image_size_makes_the_dicom_export_divide_by_zero(matrix, server, ask):
    scan = interpolated(cartesian(HEART[:3]), matrix)
    plain = ask(scan, chain_output="mrd", motion_fields=True).pixels()
    assert plain.dtype == np.uint16 and plain.shape[2:] == matrix
    for output in "dicom", "unknown":
        pixels = ask(scan, chain_output=output, motion_fields=True).pixels()
        assert pixels.dtype == np.float32 and np.array_equal(pixels, plain)
    assert server.ask(as_gadgetron() + after_config(scan)).pixels().dtype == np.float32  # behind <distributed>


def test_each_contrast_is_labelled(ask):
    scan, other = (cartesian(HEART[:3], counters={"contrast": n}, limits={"contrast": 2}) for n in (0, 1))
    scan.lines += other.lines
    scan.replace("</TE>", "</TE><TE>4</TE><TI>120</TI><TI>350</TI>")
    scan.replace("</patientPosition>", f"</patientPosition><protocolName>Herz\\ü{'x' * 70}</protocolName>")
    metas = [image.meta for image in ask(scan).images[::3]]
    assert [(meta["GADGETRON_TE"], meta["GADGETRON_TI"]) for meta in metas] == [("1.5", "120"), ("4", "350")]
    assert metas[0]["GADGETRON_SeqDescription"] == f"Herz/ü{'x' * 50}_mcjpdal"


DAY = 34_560_000  # ticks


@pytest.mark.parametrize(
    ("clock", "trigger", "tick_ms", "expected"),
    [
        (400 * np.arange(4), [120] * 4, 2.5, [1, 400, 800, 1200]),
        (400 * np.arange(4), [120, 121, 121, 120], 2.5, [1, 400, 800, 1200]),
        (20_000 * np.arange(4), [0] * 4, 2.5, [1, 2000, 4000, 6000]),
        ((DAY - 600 + 400 * np.arange(4)) % DAY, [0] * 4, 2.5, [1, 400, 800, 1200]),
        ([0] * 4, [0] * 4, 2.5, [1, 2, 3, 4]),
        (100 * np.arange(4), [50, 150, 250, 350], 1, [20, 60, 100, 140]),
    ],
    ids=["constant delay", "jitter", "150 s", "midnight", "no clock", "1 ms ticks"],
)
def test_trigger_times_rise_and_stay_below_a_minute(clock, trigger, tick_ms, expected, ask):
    scan = cartesian(HEART[:4], limits={"phase": 1, "repetition": 4})
    for one in scan.lines:
        one.idx.repetition, one.idx.phase = (frame := one.idx.phase), 0
        one.acquisition_time_stamp, one.physiology_time_stamp[0] = clock[frame], trigger[frame]
    images = ask(scan, chain_output="dicom", tick_ms=tick_ms).images
    assert [image.physiology_time_stamp[0] for image in images] == expected
    assert ("Multiply TriggerTime by 10:" in images[0].meta["GADGETRON_ImageComment"]) == (clock[1] == 20_000)


def test_positions_suit_the_chains_output(ask):
    table = "<relativeTablePosition><x>0</x><y>0</y><z>300</z></relativeTablePosition>"
    scan = cartesian(HEART[:3, :39], fov=[(156, 120)] * 2).replace("</patientPosition>", f"</patientPosition>{table}")
    dicom, mrd = (ask(scan, chain_output=output).images[0] for output in ("dicom", "mrd"))
    corner = np.subtract(dicom.position, [120 / 2, 156 / 2, 0])  # as Gadgetron finds the first pixel
    assert list(corner) == [-24 * 2.5, -19 * 4, 300] and list(mrd.position) == [0, 0, 0]
    assert "rows are 4 mm apart" in dicom.meta["ImageComments"] and "rows are" not in mrd.meta["ImageComments"]


@pytest.mark.parametrize(("level", "is_missing"), [(1e-4, True), (2**0.5, False), (300, True)])
def test_a_missing_noise_scan_shows_in_the_comment(level, is_missing, ask):
    scan = cartesian(100 * level * HEART, noise=level)
    comment = ask(naming_noise(Scan(scan.xml, scan.lines, []), "7")).images[0].meta["GADGETRON_ImageComment"]
    assert ("noise scan" in comment) == is_missing


@pytest.mark.parametrize(
    ("value", "shown"), [("50% stronger", "50 percent stronger"), ("%n%s", " percent n percent s")]
)
def test_no_percent_sign_reaches_gadgetrons_logger(value, shown, ask):
    (failure,) = ask(cartesian(HEART[:3]), prior_weight=value).failures
    assert f"cannot be '{shown}'" in failure and "%" not in failure


def test_identifiers_that_gadgetron_invents_are_told(ask):
    scan = cartesian(HEART[:3])
    anonymous = Scan(scan.xml, scan.lines, scan.noise).replace("<patientID>secret-id</patientID>", "")
    assert "no study UID or patient ID" in ask(anonymous, chain_output="dicom").images[0].meta["ImageComments"]
    assert "XXXXXXXX" not in ask(anonymous, chain_output="mrd").images[0].meta["ImageComments"]
    study = "<studyInformation><studyInstanceUID>1.2.3</studyInstanceUID></studyInformation>"
    scan.replace("</subjectInformation>", f"</subjectInformation>{study}")
    assert ask(scan, chain_output="dicom").images[0].meta["ImageComments"].startswith("mcjpdal")


def test_a_slabs_spacing_is_told(ask):
    scan = cartesian(HEART[:3], limits={"kspace_encoding_step_2": 4})
    scan.replace("<z>1</z>", "<z>4</z>").replace("<z>8</z>", "<z>32</z>")
    scan.lines = [line(one.data, one, kspace_encode_step_2=z) for one in scan.lines for z in range(4)]
    comment = ask(scan, chain_output="dicom").images[0].meta["ImageComments"]
    assert "32 mm is the whole slab, whose slices are 8 mm thick" in comment


def test_images_that_do_not_fit_the_data_are_named_so_and_are_an_error(ask):
    reply = ask(radial(stored=lambda _: None, angle=77), method="cs", quality="fast", chain_output="dicom")
    assert [image.meta["GADGETRON_SeqDescription"] for image in reply.images] == ["mcjpdal_UNRELIABLE"] * 6
    assert "slice 0: " in reply.failures[0] and "do not trust them" in reply.failures[0]


def test_another_programs_parameters_stop_no_scan(ask, tmp_path, caplog):
    scan = cartesian(HEART[:3], parameters={"method": "GRAPPA", "time": "12:30", "quality": "3", "pixels": "float"})
    (image, *_), offline = ask(scan).images, recon(scan, tmp_path, method="zero-filled")
    assert image.data.dtype == np.float32 and nrmse(image.data[0, 0], offline[0, 0]) < 1e-4
    for told in image.meta["ImageComments"], caplog.text:
        assert told.count("taken for another program's") == 3 and "12:30" not in told
    assert "prior_weight cannot be" in ask(cartesian(HEART[:3], parameters={"priorweight": "much"})).errors


def test_a_noise_scan_whose_readouts_gadgetron_kept_is_no_error(ask):
    reply = ask(Scan(cartesian().xml, [], []))
    assert reply.closed and not reply.failures


def test_a_workers_error_reaches_the_front(server):
    worker = server.ask(as_gadgetron() + after_config(cartesian(trajectory="epi")))
    good = server.ask(as_gadgetron() + after_config(cartesian())).images
    images = b""
    for image in [*worker.images, *good]:
        parts = [b"\xfe\x03"]
        image.serialize_into(parts.append)
        images += b"".join(map(bytes, parts))
    front = server.ask(as_gadgetron("errors") + text(3, cartesian().xml) + images + CLOSE)
    assert "EPI" in front.failures[0] and front.failures == worker.failures
    assert np.array_equal(front.pixels()[0], [image.data[0, 0] for image in good]) and len(front.pixels()) == 1


def noise_scan(measurement, count=1):
    """Without a patient, with correlated coils, and with imaging readouts that are noise too."""
    xml = cartesian().replace("<patientID>secret-id</patientID>", "").xml.replace("1_2_3_4", measurement)
    noise = [line(MIXING @ one.data, one, sample_time_us=5) for one in noise_lines(4)]
    return Scan(xml, [line(one.data, sample_time_us=10) for one in noise] * count, noise)


def covariance(lines):
    return np.cov(np.concatenate([one.data for one in lines], axis=1))


def test_the_noise_stage_whitens_what_gadgetron_cannot(server):
    reply = server.ask(as_gadgetron("noise") + after_config(noise_scan("4")))
    np.testing.assert_allclose(covariance(reply.lines), 2 * 10 / 5 * 0.793 * np.eye(4), atol=0.02)


def test_the_noise_stage_leaves_the_rest_to_gadgetron(server):
    scan = noise_scan("1_2_3_4")
    scan.replace("</systemVendor>", "</systemVendor><coilLabel><coilName>a</coilName></coilLabel>")
    assert server.ask(as_gadgetron("noise") + after_config(scan)).lines == scan.noise + scan.lines


def test_the_noise_stage_keeps_noise_in_the_storage_server():
    blobs = {}

    class Storage(BaseHTTPRequestHandler):
        def do_POST(self):
            name = parse_qs(urlsplit(self.path).query)["measurement"][0]
            if self.command == "POST":
                blobs[name] = self.rfile.read(int(self.headers["Content-Length"]))
            self.send_response(200)
            self.end_headers()
            self.wfile.write(blobs[name] * (self.command == "GET"))

        do_GET = do_POST

    later = naming_noise(Scan(noise_scan("6").xml, noise_scan("6").lines, []), "a&amp;5")
    with HTTPServer(("127.0.0.1", 0), Storage) as storage:
        Thread(target=storage.serve_forever).start()
        environment = os.environ | {"GADGETRON_STORAGE_ADDRESS": f"http://127.0.0.1:{storage.server_port}"}
        try:
            for scan in noise_scan("a&amp;5", 0), later:
                with gadget(env=environment) as (connection, _):
                    reply = exchange(connection, as_gadgetron("noise") + after_config(scan))
        finally:
            storage.shutdown()
    assert nrmse(covariance(reply.lines), np.eye(4)) < 0.01
