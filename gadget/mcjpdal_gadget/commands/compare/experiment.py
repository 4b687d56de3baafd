"""Undersample a known series, reconstruct it, and score the result."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from skimage.metrics import structural_similarity

from mcjpdal import Result, reconstruct
from mcjpdal.arrays import Array
from mcjpdal.simulation import Simulated, simulate


@dataclass(frozen=True)
class Experiment:
    sampling: str = "variable-density"
    reduction: float = 8
    coils: int = 8
    noise: float = 0.01
    seed: int = 0

    def acquire(self, truth: Array) -> Simulated:
        return simulate(truth, self.sampling, self.reduction, self.coils, self.noise, self.seed)


@dataclass(frozen=True)
class Outcome:
    result: Result
    seconds: float
    rmse: Array  # by frame, of the magnitudes, with bright tissue at 1
    ssim: Array

    @property
    def total_rmse(self) -> float:
        return float(np.sqrt(np.mean(self.rmse**2)))


def attempt(truth: Array, scan: Simulated, **settings: Any) -> Outcome:
    start = time.perf_counter()
    result = reconstruct(**vars(scan), **settings)
    seconds = time.perf_counter() - start
    ours, theirs = abs(result.images), abs(truth)
    ssim = [structural_similarity(a, b, data_range=1) for a, b in zip(ours, theirs, strict=True)]
    return Outcome(result, seconds, np.sqrt(np.mean((ours - theirs) ** 2, axis=(1, 2))), np.array(ssim))
