"""A caller's times of the readouts and of the ECG's triggers, checked. They are in ms."""

import numpy as np

from ..arrays import Array, Shape
from ..settings import InputError
from .cartesian import CartesianKSpace
from .kspace import KSpace
from .sizes import check_array

SHORTEST_SCAN = 100  # a shorter one was given in seconds


def line_times(times: Array | None, kspace: KSpace, steps: Shape) -> Array:
    """As the `kspace` stores its lines. `steps` is the caller's matrix across the readout."""
    frames, measured = len(kspace.samples), kspace.measured_lines()
    shape = (frames, *(steps if isinstance(kspace, CartesianKSpace) else steps[-1:]))
    axes = "frame, z, y" if len(shape) == 3 else "frame, line"
    wanted = f"Give times in ms, as [frame] or [{axes}]: {frames}, or {' x '.join(map(str, shape))}."
    if times is None:
        raise InputError(f"Sorting by the heartbeat or the breath needs to know when each readout was taken. {wanted}")
    array = _real("times", times)
    if array.shape not in ((frames,), (frames, 1), shape):
        raise InputError(f"times has shape {array.shape}. {wanted}")
    array = np.broadcast_to(array.reshape(frames, -1), (frames, int(np.prod(shape[1:]))))
    if isinstance(kspace, CartesianKSpace):
        array = np.take_along_axis(array, kspace.places(steps), 1)
    if not np.isfinite(array[measured]).all():
        raise InputError(f"times is NaN or infinite for a line that was measured. {wanted}")
    if np.ptp(array[measured]) < SHORTEST_SCAN:
        raise InputError(f"times span only {np.ptp(array[measured]):.3g} ms. {wanted}")
    return np.where(measured, array, array[measured].min())


def trigger_times(triggers: Array | None) -> Array:
    array = _real("triggers", () if triggers is None else triggers)
    if array.ndim != 1 or not np.isfinite(array).all():
        raise InputError("triggers must be a list of the R waves' times, in ms on the clock of times.")
    return np.unique(array)


def _real(name: str, values: object) -> Array:
    check_array(name, values)
    try:
        return np.asarray(values).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name} is not an array of real numbers. Give it in ms.") from None
