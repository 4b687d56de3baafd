"""MRD scans for tests, made with the ismrmrd package and numpy alone."""

import re
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import h5py
import ismrmrd
import numpy as np
import pytest

from mcjpdal.phantom import beating_heart
from mcjpdal_gadget.cli import main
from mcjpdal_gadget.commands.offline import collected
from mcjpdal_gadget.gridding.assemble import assemble
from mcjpdal_gadget.mrd.file import RawScan
from mcjpdal_gadget.mrd.layout import ACQUISITION_HEAD, Readout
from mcjpdal_gadget.settings import ScanSettings

SHARED = Path(__file__).resolve().parents[2] / "shared"
needs_shared = pytest.mark.skipif(not (SHARED / "captures").is_dir(), reason="the folder ../shared is absent")
HEART = beating_heart((6, 40, 48)).images
SQUARE_HEART = beating_heart((6, 40, 40)).images
NOISE = 0.005


def nrmse(images, truth, fit_scale=True):
    images, truth = abs(np.asarray(images)).astype(float), abs(np.asarray(truth)).astype(float)
    assert images.shape == truth.shape
    scale = np.vdot(images, truth) / np.vdot(images, images) if fit_scale else 1
    return np.linalg.norm(scale * images - truth) / np.linalg.norm(truth)


def fft(x, axes=(-2, -1)):
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(x, axes), axes=axes, norm="ortho"), axes)


def pad(x, ny, nx):
    rows, columns = ((n // 2 - m // 2, n - m - n // 2 + m // 2) for n, m in zip((ny, nx), x.shape[-2:], strict=True))
    return np.pad(x, [(0, 0)] * (x.ndim - 2) + [rows, columns])


def white(random, *shape):
    return (random.normal(size=shape) + 1j * random.normal(size=shape)).astype(np.complex64) / np.float32(2**0.5)


def coil_maps(coils, ny, nx):
    y, x = np.mgrid[-1 : 1 : ny * 1j, -1 : 1 : nx * 1j]
    angles = 2 * np.pi * np.arange(coils)[:, None, None] / coils + 0.4
    along = x * np.cos(angles) + y * np.sin(angles)
    maps = np.exp(1.2 * along + 1j * (angles + 0.7 * along))
    return maps / np.linalg.norm(maps, axis=0)


def header(encoded, recon, fov=None, limits=None, trajectory="cartesian", encoding="", parameters=None, vendor="Test"):
    """Sizes are (y, x). Pixels are 5 mm unless `fov` gives the encoded and the recon field of view."""
    spaces = "".join(
        f"<{name}><matrixSize><x>{x}</x><y>{y}</y><z>1</z></matrixSize>"
        f"<fieldOfView_mm><x>{width}</x><y>{height}</y><z>8</z></fieldOfView_mm></{name}>"
        for name, (y, x), (height, width) in zip(
            ("encodedSpace", "reconSpace"), (encoded, recon), fov or 5 * np.array([encoded, recon]), strict=True
        )
    )
    ranges = "".join(
        f"<{name}><minimum>0</minimum><maximum>{count - 1}</maximum><center>{count // 2}</center></{name}>"
        for name, count in ({"kspace_encoding_step_1": encoded[0]} | (limits or {})).items()
    )
    user = "".join(
        f"<userParameterString><name>{name}</name><value>{value}</value></userParameterString>"
        for name, value in (parameters or {}).items()
    )
    return f"""<?xml version="1.0"?>
<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD">
<subjectInformation><patientName>Secret^Phantom</patientName><patientID>secret-id</patientID></subjectInformation>
<measurementInformation><measurementID>1_2_3_4</measurementID><patientPosition>HFS</patientPosition>
</measurementInformation>
<acquisitionSystemInformation><systemVendor>{vendor}</systemVendor></acquisitionSystemInformation>
<experimentalConditions><H1resonanceFrequency_Hz>63870000</H1resonanceFrequency_Hz></experimentalConditions>
<encoding>{spaces}<encodingLimits>{ranges}</encodingLimits><trajectory>{trajectory}</trajectory>{encoding}</encoding>
<sequenceParameters><TR>3</TR><TE>1.5</TE></sequenceParameters><userParameters>{user}</userParameters>
</ismrmrdHeader>"""


def line(samples, like=None, flag=None, trajectory=None, **fields):
    """An acquisition. `fields` are counters or header fields; the others are taken from `like`."""
    points = None if trajectory is None else np.ascontiguousarray(trajectory, np.float32)
    result = ismrmrd.Acquisition.from_array(np.ascontiguousarray(samples, np.complex64), points)
    result.center_sample = samples.shape[1] // 2
    result.read_dir[:], result.phase_dir[:], result.slice_dir[:] = np.eye(3).tolist()
    if like is not None:
        for name in "flags", "idx", "scan_counter", "acquisition_time_stamp", "physiology_time_stamp":
            setattr(result, name, getattr(like, name))
    for name, value in fields.items():
        setattr(result.idx if hasattr(result.idx, name) else result, name, value)
    if flag:
        result.set_flag(flag)
    return result


@dataclass
class Scan:
    xml: str | bytes
    lines: list
    noise: list

    def write(self, path, group="dataset"):
        with ismrmrd.File(str(path), "a") as file:
            file[group].acquisitions = self.noise + self.lines
        with h5py.File(path, "a") as file:
            text = self.xml if isinstance(self.xml, bytes) else self.xml.encode()
            file[group]["xml"] = np.array([text], f"S{len(text)}" if b"\0" in text else h5py.string_dtype("ascii"))
        return path

    def change(self, function):
        self.lines = [function(one) for one in self.lines]
        return self

    def replace(self, old, new):
        assert old in self.xml
        self.xml = self.xml.replace(old, new)
        return self


def noise_lines(coils, level=NOISE):
    random = np.random.default_rng(1)
    return [line(level * white(random, coils, 256), flag=ismrmrd.ACQ_IS_NOISE_MEASUREMENT) for _ in range(4)]


def sparse_rows(frame, ny):
    return [row for row in range(ny) if row % 3 == frame % 3 or abs(row - ny // 2) < 2]


def cartesian(images=HEART, coils=4, rows=sparse_rows, encoded=None, noise=NOISE, counters=None, **details):
    frames, *recon = images.shape
    encoded, random = encoded or recon, np.random.default_rng(0)
    kspace = fft(pad(images[:, None] * coil_maps(coils, *recon), *encoded))
    kspace = kspace + noise * white(random, *kspace.shape)
    lines = [
        line(kspace[frame, :, row], phase=frame, kspace_encode_step_1=row, **counters or {})
        for frame in range(frames)
        for row in rows(frame, encoded[0])
    ]
    for number, one in enumerate(lines):
        one.scan_counter, one.physiology_time_stamp[0] = number, 8 + 16 * one.idx.phase
    details["limits"] = {"phase": frames} | details.get("limits", {})
    return Scan(header(encoded, recon, **details), lines, noise_lines(coils, noise))


def in_repetitions(scan):
    """A `cartesian` scan as a real-time one: 50 ms a frame, without a trigger."""
    for one in scan.lines:
        one.idx.repetition, one.idx.phase, one.physiology_time_stamp[0] = one.idx.phase, 0, 0
        one.acquisition_time_stamp = 1000 + 20 * one.idx.repetition
    return scan.replace("<phase>", "<repetition>").replace("</phase>", "</repetition>")


def interpolated(scan, matrix):
    """The same scan, shown on another recon matrix (y, x)."""
    scan.xml = re.sub("(<reconSpace><matrixSize>).*?</y>", rf"\1<x>{matrix[1]}</x><y>{matrix[0]}</y>", scan.xml)
    return scan


def stack(slices, images=HEART, **details):
    """Slice k is the first, moved k pixels along x, and 8 k mm along z."""
    scans = [
        cartesian(np.roll(images, k, axis=2), counters={"slice": k}, limits={"slice": slices}, **details)
        for k in range(slices)
    ]
    scans[0].lines = [one for scan in scans for one in scan.lines]
    for one in scans[0].lines:
        one.position[2] = 8 * one.idx.slice
    return scans[0]


def radial(images=SQUARE_HEART, spokes=15, angle=111.24611797, stored=lambda k: k, delays=(0, 0)):
    """By the direct sum. `stored` turns the nominal (kx, ky), in cycles per pixel, into the stored trajectory."""
    frames, n, _ = images.shape
    random, lines, pixels = np.random.default_rng(0), [], np.arange(n) - n // 2
    for frame, spoke in np.ndindex(frames, spokes):
        turn = np.radians(angle * (frame * spokes + spoke))
        direction = np.array([np.cos(turn), np.sin(turn)])
        nominal = np.arange(-n, n)[:, None] * direction / (2 * n)
        along_x, along_y = np.exp(-2j * np.pi * (nominal + delays * direction / (2 * n)).T[..., None] * pixels)
        samples = np.sum(along_y @ (coil_maps(4, n, n) * images[frame]) * along_x, axis=-1) / n
        samples += NOISE * white(random, *samples.shape)
        fields = {"repetition": frame, "kspace_encode_step_1": spoke, "scan_counter": len(lines)}
        lines.append(line(samples, trajectory=stored(nominal), **fields))
    limits = {"kspace_encoding_step_1": spokes, "repetition": frames}
    return Scan(header((n, 2 * n), (n, n), limits=limits, trajectory="radial"), lines, noise_lines(4))


def read_series(path):
    """Each series of an MRD file, as a list of ismrmrd images, by series number."""
    with closing(ismrmrd.Dataset(str(path), create_if_needed=False)) as file:
        names = [name for name in file.list() if name.startswith("image_")]
        found = {
            int(name[6:]): [file.read_image(name, i) for i in range(file.number_of_images(name))] for name in names
        }
    return dict(sorted(found.items()))


def pixels_of(series):
    return np.array([image.data[0, 0] for image in series])


def run_recon(source, folder, *options, **settings):
    """`mcjpdal recon` on a Scan or a path. Returns the exit code and the output's path."""
    number = len(list(folder.iterdir()))
    if isinstance(source, Scan):
        source = source.write(folder / f"in{number}.h5")
    output = folder / f"out{number}.h5"
    assignments = [word for name, value in settings.items() for word in ("--set", f"{name}={value}")]
    return main(["recon", str(source), "-o", str(output), *map(str, options), *assignments]), output


def recon(source, folder, *options, **settings):
    """Float images [series, frame, y, x] in the data's units."""
    code, output = run_recon(source, folder, *options, **{"pixels": "float", "intensity_scale": 1} | settings)
    assert code == 0
    return np.array([pixels_of(series) for series in read_series(output).values()])


def readouts_of(scan):
    return [
        Readout(np.frombuffer(bytes(one.getHead()), ACQUISITION_HEAD)[0], one.data, one.traj)
        for one in scan.noise + scan.lines
    ]


def sorted_scan(scan, **settings):
    """What the solver would get for each series, without solving."""
    found = []
    for series in collected(RawScan(scan.xml.encode(), readouts_of(scan))).all_series():
        one = assemble(series, ScanSettings(**settings))
        notes = [*series.notes, *one.description.notes, *one.notes]
        found.append(SimpleNamespace(**vars(one) | {"notes": notes, "fov": one.description.grid.fov}))
    return found
