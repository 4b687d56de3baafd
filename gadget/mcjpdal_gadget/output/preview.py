"""An animated GIF: for each series its frames, a y-t profile through the most change, the motion, and any strain."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw

from mcjpdal.arrays import Array

HEIGHT = 256
MOST_SERIES = 6
TRACKED = "orangered"


class Wall(NamedTuple):
    """A closed contour [frame, point, (y, x)], in pixels."""

    tracked: Array
    true: Array


class Clip(NamedTuple):
    label: str
    images: Array
    motion: Array | None  # in mm
    fov: tuple[float, float]
    wall: Wall | None = None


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


def strain(contour: Array) -> Array:
    """The change of a closed contour's length since frame 0, in per cent."""
    lengths = np.linalg.norm(contour - np.roll(contour, 1, axis=1), axis=2).sum(axis=1)
    return 100 * (lengths / lengths[0] - 1)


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
        picture = Image.new("RGB", (2 * width + profile.width + (HEIGHT if clip.wall else 0), HEIGHT))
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
        if clip.wall:
            for y, x in (clip.wall.tracked[index, ::2] + 0.5) / frame.shape * (HEIGHT, width):
                draw.ellipse([x - 1, y - 1, x + 1, y + 1], TRACKED)
            picture.paste(_strain_chart(clip.wall, index), (2 * width + profile.width, 0))
        pictures.append(picture)
    return pictures


def _strain_chart(wall: Wall, index: int) -> Image.Image:
    chart = Image.new("RGB", (HEIGHT, HEIGHT))
    draw = ImageDraw.Draw(chart)
    curves = np.array([strain(wall.true), strain(wall.tracked)])
    xs = np.linspace(16, HEIGHT - 16, curves.shape[1])
    true, tracked = 56 + (HEIGHT - 72) * (curves.max() - curves) / max(np.ptp(curves), 1)
    draw.line([xs[0], true[0], xs[-1], true[0]], "dimgrey")
    draw.line(list(zip(xs, true, strict=True)), "white", 2)
    draw.line(list(zip(xs, tracked, strict=True)), TRACKED, 2)
    draw.ellipse([xs[index] - 3, tracked[index] - 3, xs[index] + 3, tracked[index] + 3], TRACKED)
    draw.text((4, 2), "circumferential strain", "white")
    draw.text((4, 16), f"true, peak {curves[0].min():.1f} %", "white")
    draw.text((4, 30), f"tracked, peak {curves[1].min():.1f} %", TRACKED)
    return chart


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
