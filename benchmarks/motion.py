"""Tracks, strain and uptake curves against the phantom's known motion, from 1 line in 6."""

import numpy as np

import mcjpdal
from cases import print_row
from mcjpdal.arrays import Array
from mcjpdal.phantom import Phantom, beating_heart, perfused_heart, proton_density
from mcjpdal.registration import align, align_next, choose_reference, sample
from mcjpdal.registration.series import other_contrast_field
from mcjpdal.simulation import simulate
from mcjpdal_gadget.output.preview import strain

GRID = 128, 128
WINDOW = 30


def scanned(images: Array, seed: int = 0) -> mcjpdal.Result:
    data = simulate(images, "variable-density", 6, 8, 0.01, seed)
    return mcjpdal.reconstruct(data.kspace, noise=data.noise)


def miss(path: Array, truth: Array) -> str:
    return f"{np.sqrt(np.mean(np.sum((path - truth) ** 2, axis=-1))):.2f}"


def curve_errors(images: Array, still: Phantom) -> str:
    """The worst frame's, in per cent of the true peak, for the left ventricle's blood and the middle of its wall."""
    ring, errors = still.mid_wall(), []
    for points in ring.mean(axis=0) + 0.25 * (ring - ring.mean(axis=0)), ring:
        y, x = np.rint(points).astype(int).T
        curve, true = abs(images[:, y, x]).mean(axis=1), still.images[:, y, x].mean(axis=1)
        errors.append(f"{100 * abs(curve - true).max() / true.max():.1f}")
    return ", ".join(errors)


def cine() -> None:
    print_row("Cine", "Miss", "Peak strain, %", "True")
    for name, breathing in {"breath held": 0, "drifting by 12 pixels": 0.2}.items():
        heart = beating_heart((24, *GRID), breathing)
        path, truth = scanned(heart.images).track(heart.mid_wall()), heart.track(heart.mid_wall())
        print_row(name, miss(path, truth), f"{strain(path).min():.1f}", f"{strain(truth).min():.1f}")


def perfusion() -> None:
    print_row("Perfusion", "Miss", "Curve error in blood and wall, %", "Without alignment")
    still = perfused_heart((WINDOW, *GRID))
    for depth, period in (0, 5), (4, 7.7), (8, 5.3), (12, 4.1):
        heart = perfused_heart((WINDOW, *GRID), depth / 64, period)
        result, ring = scanned(heart.images), heart.mid_wall()
        name = f"{depth} pixels, every {period} frames" if depth else "breath held"
        errors = (curve_errors(images, still) for images in (result.aligned(0), result.images))
        print_row(name, miss(result.track(ring), heart.track(ring)), *errors)


def windows() -> None:
    """Each window is solved on its own, so nothing tells how its first frame has moved."""
    print_row("8 pixels, every 5.3 frames", "Miss")
    heart = perfused_heart((5 * WINDOW, *GRID), 8 / 64, 5.3)
    first, *others = (scanned(part, seed) for seed, part in enumerate(np.split(heart.images, 5)))
    reference, truth = choose_reference(first.images), heart.track(heart.mid_wall())
    ring, (_, anchor) = truth[reference], align(first.images, first.motion, reference)

    dense = proton_density((4, *GRID), 8 / 64, 5.3)
    fields = [other_contrast_field(anchor, image) for image in scanned(dense.images).images]
    path = [ring + sample(field, ring.T).T for field in fields]
    print_row("4 proton-density frames", miss(np.array(path), dense.track(dense.mid_wall())))

    for number, window in enumerate(others, 1):
        path = []
        for image, motion in zip(window.images, window.motion, strict=True):
            _, anchor = align_next(anchor, image[None], motion[None] * bool(path))
            path.append(ring + sample(anchor.field, ring.T).T)
        frames = slice(number * WINDOW, (number + 1) * WINDOW)
        print_row(f"frames {frames.start} to {frames.stop - 1}", miss(np.array(path), truth[frames]))


if __name__ == "__main__":
    cine()
    perfusion()
    windows()
