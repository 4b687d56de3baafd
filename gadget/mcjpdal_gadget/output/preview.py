"""An animated GIF: for each series its frames, a y-t profile through the most change, and the motion."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw

from mcjpdal.arrays import Array

HEIGHT = 256
MOST_SERIES = 6


class Clip(NamedTuple):
    label: str
    images: Array
    motion: Array | None  # in mm
    fov: tuple[float, float]


def write_preview(path: Path, series: Sequence[Clip]) -> None:
    shown = series[:: -(-len(series) // MOST_SERIES)]
    rows = [_animation(clip) for clip in shown]
    pictures = []
    for index in range(max(map(len, rows))):
        picture = Image.new("RGB", (max(row[0].width for row in rows), HEIGHT * len(rows)))
        for place, row in enumerate(rows):
            picture.paste(row[index % len(row)], (0, HEIGHT * place))
        pictures.append(_indexed(picture))
    pictures[0].save(path, "GIF", save_all=True, append_images=pictures[1:], duration=80, loop=0)


def motion_colours(motion: Array, full: float) -> Array:
    """RGB from 0 to 1 for motion [..., (y, x), y, x]: hue is the direction, and `full` the brightest length."""
    dy, dx = np.moveaxis(motion, -3, 0)
    hues = 0.5 + 0.5 * np.cos(np.arctan2(dy, dx)[..., None] - np.array([0, 2, 4]) * np.pi / 3)
    return hues * np.minimum(np.hypot(dy, dx) / full, 1)[..., None]


def _animation(clip: Clip) -> list[Image.Image]:
    assert clip.motion is not None
    magnitude = abs(clip.images)
    grey = np.minimum(magnitude / (np.percentile(magnitude, 99.8) or magnitude.max()), 1)
    column = int(grey.var(axis=0).sum(axis=0).argmax())
    full = max(float(np.percentile(np.linalg.norm(clip.motion, axis=1), 99.5)), 0.1)
    width = round(HEIGHT * np.clip(clip.fov[1] / clip.fov[0], 0.25, 4))
    profile = _picture(grey[:, :, column].T, HEIGHT // 2)
    pictures = []
    for index, (frame, motion) in enumerate(zip(grey, clip.motion, strict=True)):
        overlay = 0.3 * frame[..., None] + 0.7 * motion_colours(motion, full)
        picture = Image.new("RGB", (2 * width + profile.width, HEIGHT))
        draw = ImageDraw.Draw(picture)
        for left, panel, label in (
            (0, _picture(frame, width), f"{clip.label}, frame {index + 1}"),
            (width, profile, "y-t profile"),
            (width + profile.width, _picture(overlay, width), f"motion, up to {full:.1f} mm"),
        ):
            picture.paste(panel, (left, 0))
            draw.text((left + 4, 2), label, "white")
        for x in (column + 0.5) / grey.shape[2] * width, width + (index + 0.5) / len(grey) * profile.width:
            draw.line([x, HEIGHT - 8, x, HEIGHT], "yellow")
        pictures.append(picture)
    return pictures


def _indexed(picture: Image.Image) -> Image.Image:
    """Half of the palette is grey. Left to itself, it would tint and band the anatomy."""
    rgb = np.asarray(picture)
    is_grey = np.ptp(rgb, axis=-1) == 0
    colours = Image.fromarray(rgb * ~is_grey[..., None]).quantize(128)
    indexed = Image.fromarray(np.where(is_grey, rgb[..., 0] // 2, 128 + np.asarray(colours)))
    indexed.putpalette([*(2 * (i // 3) for i in range(3 * 128)), *(colours.getpalette() or [])[: 3 * 128]])
    return indexed


def _picture(values: Array, width: int) -> Image.Image:
    return Image.fromarray(np.rint(255 * values).astype(np.uint8)).resize((width, HEIGHT), Image.Resampling.BICUBIC)
