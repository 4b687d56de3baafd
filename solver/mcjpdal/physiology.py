"""What a scan showed of the patient's heartbeat and breath. Times are in ms, on the clock of the readouts' times."""

from dataclasses import dataclass

from .arrays import Array


@dataclass(frozen=True)
class Gating:
    triggers: Array  # [beat]: when each began; the first may lie before the scan
    accepted: Array  # [beat]: whether its readouts were used
    interval: float  # the mean length of the accepted beats
    self_gated: bool  # whether the triggers come from the data, and not from the ECG
    times: Array  # [instant]: of the two signals
    breathing: Array  # [instant]: pixels from the end of expiration, for the tissue that moves most
    contraction: Array  # [instant]: about 0 in diastole and 1 in systole


class NoBeat(Exception):
    """The scan cannot be sorted into one heartbeat. The text is a warning that says why."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"{reason} So cardiac_phases is not used, and these are the real-time frames.")


class NoBreath(Exception):
    """The scan cannot be sorted by the breath. The text is a warning that says why."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"{reason} So respiratory_phases is not used, and these are the scan's own frames.")
