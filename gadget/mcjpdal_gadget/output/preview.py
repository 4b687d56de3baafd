"""An animated GIF, row by row.

A series shows its frames, a y-t profile through the most change, the motion, and any strain. A stack shows a grid of
its slices, and its middle one as a series. If it is a volume, it also shows three orthogonal views. A heartbeat of a
continuous scan has a row for its two signals.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw

from mcjpdal.arrays import Array
from mcjpdal.toolkit import Gating

from .frames import Frames
from .signals import signals_chart
from .stacks import parallel, spacing_of, stacks, whole_series

HEIGHT = 256
GRID_WIDTH = 1024  # at most
MOST_STACKS = 6
FEWEST_SLICES = 8  # that are worth cutting across
MOST_FRAMES = 600  # a GIF is made in memory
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


class Grid(NamedTuple):
    slices: Sequence[Clip]


class Views(NamedTuple):
    images: Array  # [frame, z, y, x]
    fov: tuple[float, float, float]


class _Row(NamedTuple):
    frames: int
    picture: Callable[[int], Image.Image]


def rows_of(results: Sequence[Frames]) -> Iterator[Clip | Grid | Views | Gating]:
    ordinary = (one for one in results if one.reference is None and not one.is_beside and one.first < MOST_FRAMES)
    groups = parallel(whole_series(ordinary))
    for group in groups[:: -(-len(groups) // MOST_STACKS)]:
        for stack in stacks(group):
            if len(stack) >= FEWEST_SLICES and spacing_of(stack) < 1.01 * stack[0].space.thickness:
                depth = len(stack) * spacing_of(stack)
                yield Views(np.stack([abs(one.images) for one in stack], axis=1), (depth, *stack[0].space.fov))
        clips = [Clip(str(one.key), one.images, one.motion, one.space.fov) for one in group]
        if len(clips) > 1:
            yield Grid(clips)
        yield clips[len(clips) // 2]
        if gating := group[len(group) // 2].gating:
            yield gating


def write_preview(path: Path, shown: Sequence[Clip | Grid | Views | Gating]) -> None:
    rows = list(map(_row, shown))
    pictures = (_page(rows, index) for index in range(max(row.frames for row in rows)))
    next(pictures).save(path, "GIF", save_all=True, append_images=pictures, duration=80, loop=0)


def motion_colours(motion: Array, full: float) -> Array:
    """RGB from 0 to 1 for motion [..., (y, x), y, x]: hue is the direction, and `full` the brightest length."""
    dy, dx = np.moveaxis(motion, -3, 0)
    hues = 0.5 + 0.5 * np.cos(np.arctan2(dy, dx)[..., None] - np.array([0, 2, 4]) * np.pi / 3)
    return hues * np.minimum(np.hypot(dy, dx) / full, 1)[..., None]


def strain(contour: Array) -> Array:
    """The change of a closed contour's length since frame 0, in per cent."""
    lengths = np.linalg.norm(contour - np.roll(contour, 1, axis=1), axis=2).sum(axis=1)
    return 100 * (lengths / lengths[0] - 1)


def _page(rows: Sequence[_Row], index: int) -> Image.Image:
    parts = [row.picture(index % row.frames) for row in rows]
    page, top = Image.new("RGB", (max(part.width for part in parts), sum(part.height for part in parts))), 0
    for part in parts:
        page.paste(part, (0, top))
        top += part.height
    return _indexed(page)


def _row(shown: Clip | Grid | Views | Gating) -> _Row:
    if isinstance(shown, Gating):
        chart = signals_chart(shown, 5 * HEIGHT // 2, HEIGHT * 3 // 4)
        return _Row(1, lambda _: chart)
    if isinstance(shown, Views):
        return _views_row(shown)
    return _grid_row(shown) if isinstance(shown, Grid) else _clip_row(shown)


def _grid_row(grid: Grid) -> _Row:
    """One window for all slices, so that they can be compared."""
    clips = grid.slices
    columns, white = math.ceil(math.sqrt(len(clips))), max(_white(clip.images) for clip in clips)
    width = min(_width(clips[0]), GRID_WIDTH // columns)
    height = round(HEIGHT * width / _width(clips[0]))

    def picture(index: int) -> Image.Image:
        row = Image.new("RGB", (columns * width, math.ceil(len(clips) / columns) * height))
        for place, clip in enumerate(clips):
            left, top = place % columns * width, place // columns * height
            grey = np.minimum(abs(clip.images[index % len(clip.images)]) / white, 1)
            row.paste(_picture(grey, width, height), (left, top))
            ImageDraw.Draw(row).text((left + 4, top + 2), clip.label, "white")
        return row

    return _Row(max(len(clip.images) for clip in clips), picture)


def _views_row(views: Views) -> _Row:
    """Through the middle, on one scale. The last slice is at the top: in an axial slab, that is usually the head."""
    grey, (nz, ny, nx) = np.minimum(views.images / _white(views.images), 1), views.images.shape[1:]
    depth, height, width = (max(round(HEIGHT * side / max(views.fov)), 1) for side in views.fov)
    cuts = {
        "y, x": (grey[:, nz // 2], width, height),
        "z, x": (grey[:, ::-1, ny // 2], width, depth),
        "z, y": (grey[:, ::-1, :, nx // 2], height, depth),
    }

    def picture(index: int) -> Image.Image:
        row = Image.new("RGB", (3 * HEIGHT, HEIGHT))
        for place, (label, (frames, across, down)) in enumerate(cuts.items()):
            row.paste(
                _picture(frames[index], across, down), (place * HEIGHT + (HEIGHT - across) // 2, (HEIGHT - down) // 2)
            )
            ImageDraw.Draw(row).text((place * HEIGHT + 4, 2), f"{label}, frame {index + 1}", "white")
        return row

    return _Row(len(grey), picture)


def _clip_row(clip: Clip) -> _Row:
    assert clip.motion is not None
    grey, motion = np.minimum(abs(clip.images) / _white(clip.images), 1), clip.motion[:, -2:]
    column = int(grey.var(axis=0).sum(axis=0).argmax())
    full = max(float(np.percentile(np.linalg.norm(motion, axis=1), 99.5)), 0.1)
    width, profile = _width(clip), _picture(grey[:, :, column].T, HEIGHT // 2)

    def picture(index: int) -> Image.Image:
        frame = grey[index]
        overlay = 0.3 * frame[..., None] + 0.7 * motion_colours(motion[index], full)
        row = Image.new("RGB", (2 * width + profile.width + (HEIGHT if clip.wall else 0), HEIGHT))
        draw = ImageDraw.Draw(row)
        for left, panel, label in (
            (0, _picture(frame, width), f"{clip.label}, frame {index + 1}"),
            (width, profile, "y-t profile"),
            (width + profile.width, _picture(overlay, width), f"motion, up to {full:.1f} mm"),
        ):
            row.paste(panel, (left, 0))
            draw.text((left + 4, 2), label, "white")
        for x in (column + 0.5) / grey.shape[2] * width, width + (index + 0.5) / len(grey) * profile.width:
            draw.line([x, HEIGHT - 8, x, HEIGHT], "yellow")
        if clip.wall:
            for y, x in (clip.wall.tracked[index, ::2] + 0.5) / frame.shape * (HEIGHT, width):
                draw.ellipse([x - 1, y - 1, x + 1, y + 1], TRACKED)
            row.paste(_strain_chart(clip.wall, index), (2 * width + profile.width, 0))
        return row

    return _Row(len(grey), picture)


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


def _white(images: Array) -> float:
    magnitude = abs(images)
    return float(np.percentile(magnitude, 99.8) or magnitude.max() or 1)


def _width(clip: Clip) -> int:
    return round(HEIGHT * np.clip(clip.fov[1] / clip.fov[0], 0.25, 4))


def _picture(values: Array, width: int, height: int = HEIGHT) -> Image.Image:
    return Image.fromarray(np.rint(255 * values).astype(np.uint8)).resize((width, height), Image.Resampling.BICUBIC)
