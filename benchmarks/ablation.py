"""What each ingredient earns: the error without it, divided by the default's."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np

from cases import errors, geometric_mean, print_row, series_from_arguments
from mcjpdal.arrays import Array
from mcjpdal.calibration import maps, preparation
from mcjpdal.methods import mc_jpdal, survey
from mcjpdal.model import priors, tracking
from mcjpdal.model.reweighting import Reweighting
from mcjpdal.optimise.pdal import Steps
from mcjpdal.sampling import cartesian, nonuniform
from mcjpdal_gadget.commands.compare.experiment import Experiment, attempt

EXPERIMENTS = {
    "Cartesian": Experiment("variable-density", 8, 6),
    "radial": Experiment("radial", 10, 4),
    "few lines, little noise": Experiment("variable-density", 14, 6, noise=0.001),
}


class UniformTrust(Reweighting):
    def weigh(self, coefficients: Array, noise: float, out: Array) -> Array:
        out[...] = 1 / np.mean(1 / super().weigh(coefficients, noise, out))
        return out


def ablations() -> dict[str, tuple[dict[str, Any], AbstractContextManager[Any]]]:
    """Each is some settings and a patch."""
    *coarse, before, last = mc_jpdal.BALANCED
    without_joint = [*coarse, before, replace(last, joint_rounds=0, refining_rounds=last.refining_rounds + 1)]
    return {
        "motion (`cs`)": ({"method": "cs"}, nullcontext()),
        "refinement (`jpdal`)": ({"method": "jpdal"}, nullcontext()),
        "coarse scales": ({}, patch.dict(mc_jpdal.SCHEDULES, balanced=[before, last])),
        "the joint round at full size": ({}, patch.dict(mc_jpdal.SCHEDULES, balanced=without_joint)),
        "trust that varies by pixel": ({}, patch.object(mc_jpdal, "TRUST", UniformTrust(**vars(mc_jpdal.TRUST)))),
        "aliasing counted as noise": ({}, patch.object(mc_jpdal, "ALIASING", 0)),
        "low-rank blocks": ({}, patch.object(priors, "LOW_RANK", priors.LOW_RANK.times(0))),
        "blocks that follow the motion": ({}, patch.object(tracking, "STILL", np.inf)),
        "blocks that stay where motion explains little": ({}, patch.object(tracking, "UNEXPLAINED", np.inf)),
        "total variation": ({}, patch.object(priors, "VARIATION", priors.VARIATION.times(0))),
        "texture of the average": ({}, patch.object(priors, "TEXTURE", priors.TEXTURE.times(0))),
        "maps corrected by the survey": ({}, patch.object(survey, "MAP_GAIN", 0)),
        "static phase in the maps": ({}, patch.object(preparation, "PHASE_BANDWIDTH", 0.1)),
        "calibrating again after SENSE": ({}, patch.dict(maps.REFILLS, {2: 0})),
        "our step ratio (the paper's instead)": ({}, patch.object(mc_jpdal, "STEPS", Steps(1, 0.5))),
        "radial preconditioner": ({}, patch.object(nonuniform, "sample_density", lambda _, counts, __: 1 + 0 * counts)),
        "coil compression by column": ({}, patch.object(cartesian, "COLUMN_LOSS", 0)),
    }


def main() -> None:
    series = series_from_arguments(__doc__)

    def measure(**settings: Any) -> Array:
        figures = []
        for experiment in EXPERIMENTS.values():
            outcomes = ((truth, attempt(truth, experiment.acquire(truth), **settings)) for truth in series)
            figures += list(geometric_mean(errors(one.result.images, truth) for truth, one in outcomes))
        return np.array(figures)

    default = measure()
    print_row("without", *(f"{name}, {what}" for name in EXPERIMENTS for what in ("error", "moving")))
    for name, (settings, change) in ablations().items():
        with change:
            print_row(name, *(f"{ratio:.2f}" for ratio in measure(**settings) / default))


if __name__ == "__main__":
    main()
