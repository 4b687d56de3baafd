"""`Result.track` and `Result.aligned`, the phantom's truth for them, and their page of the manual."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

from mcjpdal import InputError, Result, reconstruct, result
from mcjpdal.phantom import beating_heart, perfused_heart
from mcjpdal.registration import sample
from mcjpdal.simulation import simulate

HEART = beating_heart((10, 64, 72), breathing=0.1)
RING = HEART.mid_wall()


def as_result(images, motion):
    return Result(images.astype(np.complex64) * 1j, motion, np.ones((1, *images.shape[1:])), [], 0.01, False)


def test_the_phantoms_tracks_agree_with_its_motion():
    path = HEART.track(RING, 4)
    steps = [sample(motion, points.T).T for motion, points in zip(HEART.motion[1:], path[1:], strict=True)]
    assert np.allclose(path[4], RING) and np.allclose(np.diff(path, axis=0), steps, atol=0.02)


@pytest.mark.parametrize(("frame", "start"), [(0, 1), (6, 1), (0, 0)])
def test_tracks_follow_the_wall_with_or_without_motion_to_start_from(frame, start):
    truth = HEART.track(RING)
    path = as_result(HEART.images, start * HEART.motion).track(truth[frame].tolist(), frame=frame)
    assert np.array_equal(path[frame], truth[frame])
    assert np.sqrt(np.mean(np.sum((path - truth) ** 2, axis=2))) < 0.25


def test_aligned_frames_look_like_the_reference_and_share_one_registration(monkeypatch):
    scan = as_result(HEART.images, HEART.motion)
    aligned, reference = scan.aligned(), scan.images[scan.reference_frame]
    assert aligned.dtype == np.complex64 and np.array_equal(aligned[scan.reference_frame], reference)
    assert np.linalg.norm(aligned - reference) < np.linalg.norm(scan.images - reference) / 5
    monkeypatch.delattr(result, "displacements")
    scan.track(RING, scan.reference_frame)


def test_a_still_series_is_left_alone():
    scan = as_result(HEART.images[[0] * 4], 0 * HEART.motion[:4])
    assert np.allclose(scan.aligned(1), scan.images, atol=1e-3) and np.allclose(scan.track(RING), RING, atol=1e-3)


@pytest.mark.parametrize(
    "points", [[3, 4], RING.T, [[3, np.nan]], [[64, 3]], [[3, -1]], [[1j, 2]], [[1, 2], [3]], "wall", None]
)
def test_bad_points_are_refused(points):
    with pytest.raises(InputError, match=r"\(y, x\)"):
        as_result(HEART.images, HEART.motion).track(points)


@pytest.mark.parametrize("frame", [-1, 10, 1.0, True, "0", [0]])
def test_bad_frames_are_refused(frame):
    scan = as_result(HEART.images, HEART.motion)
    for call in scan.aligned, lambda frame: scan.track(RING, frame):
        with pytest.raises(InputError, match="from 0 to 9"):
            call(frame)


def test_the_manuals_examples_find_the_truth():
    page = (Path(__file__).parents[3] / "docs/motion.md").read_text()
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.S)), names := {})
    ring = names["heart"].track(names["contour"])
    lengths = np.linalg.norm(ring - np.roll(ring, 1, axis=1), axis=2).sum(axis=1)
    assert abs(names["strain"] - 100 * (lengths / lengths[0] - 1)).max() < 1.5
    true = names["perfused_heart"](names["result"].images.shape).images[:, names["region"]].mean(axis=1)
    assert abs(names["curve"] - true).max() < 0.05 * true.max()


def test_a_volume_of_thick_slices_is_tracked_along_all_axes():
    shape, spacing = (14, 36, 40), (2.5, 1.0, 1.0)
    tissue = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), 2 / np.array(spacing))
    grid, shift = np.indices(shape, float), np.array([0.6, -1.5, 1.0])[:, None, None, None]
    field = shift * (1 + grid[2] / 40)  # stored where it ends
    images = np.array([ndimage.map_coordinates(tissue, grid - t * field, mode="mirror") for t in range(3)])
    scan = replace(as_result(images - images.min(), np.zeros((3, 3, *shape))), spacing=spacing)
    ends = np.random.default_rng(1).uniform((4, 8, 10), (10, 26, 30), (20, 3))
    path = scan.track(ends - 2 * sample(field, ends.T).T)
    assert np.linalg.norm((path[2] - ends) * spacing, axis=1).mean() < 0.3
    inner = np.s_[:, 3:-3, 6:-6, 6:-6]
    before, after = ((series - scan.images[0])[inner] for series in (scan.images, scan.aligned(0)))
    assert np.linalg.norm(after) < np.linalg.norm(before) / 5
    with pytest.raises(InputError, match=r"\(z, y, x\)"):
        scan.track([[3, 4]])


def test_a_cycle_is_tracked_the_shorter_way_round():
    heart = beating_heart((10, 64, 72))
    truth, images = heart.track(heart.mid_wall()), heart.images.copy()
    images[4] = np.roll(images[4], 20, axis=0)  # would lose the tracks on the long way from frame 9 to 2
    path = replace(as_result(images, heart.motion), cyclic=True).track(truth[9], frame=9)
    assert np.array_equal(path[9], truth[9]) and np.sqrt(np.mean((path - truth)[:4] ** 2)) < 0.2


def test_a_deep_breath_is_followed_before_the_bolus_comes():
    heart = perfused_heart((30, 128, 128), breathing=0.19, period=4.1)
    scan, ring = simulate(heart.images, "variable-density", 6, 8, 0.01), heart.mid_wall()
    path = reconstruct(scan.kspace, noise=scan.noise).track(ring)
    assert np.sqrt(np.mean(np.sum((path - heart.track(ring)) ** 2, axis=-1))) < 0.7
