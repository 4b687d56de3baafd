"""An error as an image, since nothing else gets from a worker Gadgetron to the front one."""

import textwrap

import numpy as np
from ismrmrd import IMTYPE_MAGNITUDE

from ..mrd.layout import IMAGE_HEAD, PIXEL_TYPES, Image
from ..output.labels import COMMENT_LENGTH, dicom_text

ERROR_SERIES, SIZE = 60_000, 320  # no image series has so high a number


def error_image(text: str) -> Image:
    """It shows the text, for a chain that does not turn it back into an error."""
    from PIL import Image as Picture  # slow to import, and seldom needed
    from PIL import ImageDraw

    text, picture = dicom_text(text, COMMENT_LENGTH), Picture.new("L", (SIZE, SIZE))
    ImageDraw.Draw(picture).text((8, 8), textwrap.fill(text, 48).encode("ascii", "replace").decode(), 255)
    head = np.zeros(1, IMAGE_HEAD)[0]
    head["version"] = head["channels"] = 1
    head["data_type"], head["image_type"], head["image_series_index"] = (
        PIXEL_TYPES["uint16"],
        IMTYPE_MAGNITUDE,
        ERROR_SERIES,
    )
    head["matrix_size"] = head["field_of_view"] = SIZE, SIZE, 1
    head["read_dir"], head["phase_dir"], head["slice_dir"] = np.eye(3)
    meta = {"ImageNumber": "0", "SeqDescription": "mcjpdal_ERROR", "ImageComment": text}
    return Image(head, {f"GADGETRON_{name}": [value] for name, value in meta.items()}, np.asarray(picture, np.uint16))


def error_in(image: Image) -> str:
    return image.meta["GADGETRON_ImageComment"][0] if image.head["image_series_index"] == ERROR_SERIES else ""
