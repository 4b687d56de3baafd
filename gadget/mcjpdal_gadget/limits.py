"""The most that a scan may ask for. Each is above real scans, and is checked before memory is taken."""

from dataclasses import dataclass

from mcjpdal.settings import InputError


@dataclass(frozen=True)
class Limit:
    what: str
    most: int

    def check(self, amount: float) -> None:
        if amount > self.most:
            raise InputError(
                f"Too large: {amount:.0f} {self.what}, and the limit is {self.most}. "
                "Check the data for damage, or acquire a smaller scan."
            )


TEXT_BYTES = Limit("bytes of XML or text", 4 << 20)
XML_DEPTH = Limit("levels of XML nesting", 32)
MESSAGE_BYTES = Limit("bytes in one message", 8 << 30)
SCAN_BYTES = Limit("bytes of a scan that are held at once", 16 << 30)
READOUTS = Limit("readouts in a file's scan", 1 << 22)
EMPTY_ROWS = Limit("rows without a readout in an HDF5 file", 1 << 17)
MATRIX = Limit("pixels along one axis", 4096)
SAMPLES = Limit("samples in a readout", 16384)
TRAJECTORY_COLUMNS = Limit("trajectory columns", 16)
COILS = Limit("coils", 256)
IMAGES = Limit("frames in a series", 65535)  # MRD's image_index
FRAMES = Limit("frames that are sorted at once", 4096)
PIXELS = Limit("pixels in all frames that are sorted at once", 1 << 27)
SLICE = Limit("as slice counter", 127)
SLICES = Limit("slices in all slabs", SLICE.most + 1)
CONTRAST_AND_SET = Limit("as the sum of the contrast and set counters", 11)
CORRECTED_CONTRAST_AND_SET = Limit(
    "as the sum of the contrast and set counters, with motion_corrected and several contrasts", 5
)
REAL_TIME_CONTRAST_AND_SET = Limit("as the sum of the contrast and set counters, with real_time", 7)
CORRECTED_MAPPING_SLICES = Limit("slices, with motion_corrected and more than 6 sets", 7)
VOLUME_CONTRAST_AND_SET = Limit("as the sum of the contrast and set counters, with the motion_fields of a volume", 7)
CONNECTIONS = Limit("open connections", 64)
