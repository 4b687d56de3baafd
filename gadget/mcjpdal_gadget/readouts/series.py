"""The readouts of one slice, contrast and set: what every later stage takes."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from mcjpdal.toolkit import Window

from ..mrd.header import Encoding, Header, Space
from ..mrd.layout import Readout
from ..mrd.stored import loaded


class Key(NamedTuple):
    slice: int
    contrast: int
    set: int

    def __str__(self) -> str:
        return ", ".join(f"{name} {value}" for name, value in self._asdict().items() if value or name == "slice")


@dataclass(frozen=True)
class Slab:
    """What a slice keeps of the stack that it was cut from."""

    space: Space  # its own recon space
    beat_ms: float | None


@dataclass(frozen=True)
class Part:
    """Where one window lies in a long series. Windows count from the `lead` of proton-density frames on."""

    window: Window
    lead: int  # they come with the first window
    origin: int  # the repetition counter of frame 0
    expected: int  # frames in the whole series; 0 if that is unknown
    stamp_shift: int = 0  # where the clock started again, only one window has seen it
    spoke_shift: int = 0  # and only the first has seen the spokes' count begin

    @property
    def start(self) -> int:
        return self.window.start and self.lead + self.window.start

    @property
    def first(self) -> int:
        """The first frame that it finishes. Those before are the earlier window's."""
        return self.window.start and self.lead + self.window.first

    @property
    def stop(self) -> int:
        return self.lead + self.window.reach


@dataclass(frozen=True)
class Series:
    """All that one reconstruction needs, or one window of it."""

    key: Key
    header: Header
    imaging: list[Readout]
    reference: list[Readout]
    noise: list[Readout]
    ended: bool = False  # whether the scan's last readout said that it was the last
    notes: tuple[str, ...] = ()
    slab: Slab | None = None
    part: Part | None = None
    is_volume: bool = False  # whether its partitions are solved together

    @property
    def encoding(self) -> Encoding:
        encoding = self.header.encoding(int(self.imaging[0].head["encoding_space_ref"]))
        return replace(encoding, recon=self.slab.space) if self.slab else encoding

    def in_memory(self) -> "Series":
        """With those samples that a large file still holds."""
        if self.is_volume:  # it has them, and a second list would keep them through the solve
            return self
        readouts, count = loaded([*self.imaging, *self.reference]), len(self.imaging)
        return replace(self, imaging=readouts[:count], reference=readouts[count:])
