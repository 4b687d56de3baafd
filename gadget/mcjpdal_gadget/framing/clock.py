"""Whether the time stamps can be believed. MRD gives them no unit."""

import numpy as np

from mcjpdal.arrays import Array

from ..mrd.header import Header

SLOWEST_CINE_MS = 1800  # from a trigger to the last phase
SLOWEST_READOUTS_MS = 1000  # from one to the next, in a scan over time


def clock_notes(heads: Array, header: Header, tick_ms: float) -> list[str]:
    stamps, since_trigger = heads["acquisition_time_stamp"].astype(float), heads["physiology_time_stamp"][:, 0]
    is_cine, has_frames = (np.ptp(heads["idx"][name]) > 0 for name in ("phase", "repetition"))
    if header.is_from("ge med") and np.ptp(stamps):
        return ["GE's converter stamps readouts with the time of the conversion. Do not use the frames' times."]
    if header.is_from("siemens") or len(heads) < 2:
        return []
    last_phase = np.median(since_trigger[heads["idx"]["phase"] == heads["idx"]["phase"].max()]) * tick_ms
    spacing = np.median(np.diff(stamps)) * tick_ms
    advice = f"If a tick of the time stamps is not {tick_ms:g} ms, all times are wrong: set tick_ms."
    if is_cine and np.ptp(since_trigger) and last_phase > SLOWEST_CINE_MS:
        return [f"The cine ends {last_phase:.0f} ms after its trigger. {advice}"]
    if (is_cine or has_frames) and spacing > SLOWEST_READOUTS_MS:
        return [f"The readouts lie {spacing:.0f} ms apart. {advice}"]
    return []
