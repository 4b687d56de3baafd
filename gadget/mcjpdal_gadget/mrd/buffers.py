"""Gadgetron's buckets and ReconData buffers, taken apart into the readouts that they were made from."""

from dataclasses import dataclass, field

import numpy as np

from mcjpdal.arrays import Array, Shape
from mcjpdal.settings import InputError

from .. import limits
from .header import Header
from .layout import ACQUISITION_HEAD, CALIBRATION, CALIBRATION_AND_IMAGING, NOT_IMAGING, Head, Readout, readout_sizes
from .wire import Source

REMEDY = "Use the chain mcjpdal_lines.xml, which leaves the buffering to mcjpdal."


@dataclass
class Batch:
    readouts: list[Readout] = field(default_factory=list)
    loss: str = ""  # what Gadgetron dropped while it buffered


def read_bucket(source: Source) -> Batch:
    sizes = [source.integer(8) for _ in range(13)]
    limits.MESSAGE_BYTES.check(sum(sizes))
    batch = Batch()
    for count, statistics_bytes, is_reference in (sizes[0], sizes[8], False), (sizes[4], sizes[9], True):
        heads = source.array(ACQUISITION_HEAD, count)
        shapes = [readout_sizes(head) for head in heads]
        trajectories = [source.array(np.float32, samples, dimensions) for _, samples, dimensions in shapes]
        for head, (coils, samples, _), trajectory in zip(heads, shapes, trajectories, strict=True):
            batch.readouts.append(
                Readout(_in_role(head, is_reference), source.array(np.complex64, coils, samples), trajectory)
            )
        source.read(statistics_bytes)
    source.read(sizes[11] + sizes[12])  # waveforms
    return batch


def read_recon_data(source: Source, header: Header) -> Batch:
    batch = Batch()
    for _ in range(_count(source)):
        _read_buffer(source, header, batch, is_reference=False)
        if source.integer(1):
            _read_buffer(source, header, batch, is_reference=True)
    return batch


def _read_buffer(source: Source, header: Header, batch: Batch, is_reference: bool) -> None:
    # On the wire the first axis is the fastest, so the axes here are in the reverse of Gadgetron's order.
    shape = _shape(source, 7)  # [slice, S, N, coil, partition, line, sample]
    limits.IMAGES.check(shape[2])
    limits.COILS.check(shape[3])
    limits.SAMPLES.check(shape[6])
    data = source.array(np.complex64, *shape)
    trajectory = source.array(np.float32, *_shape(source, 7)) if source.integer(1) else None
    if source.integer(1):
        source.array(np.float32, *_shape(source, 7))  # density
    heads = source.array(ACQUISITION_HEAD, *_shape(source, 5))
    sampling_limits = source.array(np.uint16, 28)[18:27].reshape(3, 3).astype(int)  # [axis, (min, centre, max)]
    if not data.size:
        return
    places = (*shape[:3], *shape[4:6])
    if heads.shape != places or (trajectory is not None and trajectory.shape[:6] != (*places, shape[6])):
        raise _damaged()

    measured = heads["number_of_samples"] > 0
    for place in zip(*np.nonzero(measured), strict=True):
        head = _in_role(heads[place], is_reference)
        cartesian = header.encoding(int(head["encoding_space_ref"])).trajectory == "cartesian"
        if cartesian and not is_reference and sampling_limits[1, 2] >= shape[5]:
            raise InputError(
                "BucketToBufferGadget dropped lines, because the header has no <parallelImaging> section. "
                f"Add one. Or: {REMEDY}"
            )
        line = data[place[:3]][:, place[3], place[4]]
        points = np.empty((shape[6], 0), np.float32) if trajectory is None else trajectory[place]
        batch.readouts.append(_restored(head, line, points, int(sampling_limits[0, 1]) if cartesian else None))
    if not is_reference and _frames_piled(heads[:, :, -1], measured[:, :, -1]) and shape[2] > 1:
        batch.loss = (
            f"BucketToBufferGadget overwrote lines, because the frame counter does not fit its buffer. {REMEDY}"
        )


def _restored(head: Head, line: Array, points: Array, centre_column: int | None) -> Readout:
    """Undo the placing of a line: the buffer holds only its undiscarded samples."""
    _, length, _ = readout_sizes(head)
    first, centre = int(head["discard_pre"]), int(head["center_sample"])
    kept = length - first - int(head["discard_post"])
    if centre_column is None:
        offset = 0
    elif length == line.shape[1] and (centre == length // 2 or centre >= length):
        offset = first
    else:
        offset = centre_column - centre
    if not 0 <= offset <= offset + kept <= line.shape[1]:
        raise _damaged()
    samples, trajectory = np.zeros((len(line), length), np.complex64), np.zeros((length, points.shape[1]), np.float32)
    samples[:, first : first + kept] = line[:, offset : offset + kept]
    trajectory[first : first + kept] = points[offset : offset + kept]
    head["active_channels"], head["trajectory_dimensions"] = len(line), points.shape[1]
    return Readout(head, samples, trajectory)


def _frames_piled(heads: Array, measured: Array) -> bool:
    """Whether the buffer's last frame holds lines of several frames."""
    counters = heads["idx"][measured & (heads["flags"] & np.uint64(NOT_IMAGING) == 0)]
    return any(len(np.unique(counters[name])) > 1 for name in ("phase", "repetition")) and heads.shape[1] == 1


def _in_role(head: Head, is_reference: bool) -> Head:
    """A line that serves both imaging and calibration arrives twice. Each copy keeps one role."""
    head = head.copy()
    head["flags"] = int(head["flags"]) & ~(CALIBRATION | CALIBRATION_AND_IMAGING) | (CALIBRATION if is_reference else 0)
    return head


def _count(source: Source) -> int:
    count = source.integer(8)
    if count > 16:
        raise _damaged()
    return count


def _shape(source: Source, rank: int) -> Shape:
    sizes = [source.integer(8) for _ in range(_count(source))] or [0]
    if len(sizes) > rank or max(sizes) > 1 << 16:
        raise _damaged()
    return (1,) * (rank - len(sizes)) + tuple(reversed(sizes))


def _damaged() -> InputError:
    return InputError(f"A ReconData message has sizes that are too large or do not fit together. {REMEDY}")
