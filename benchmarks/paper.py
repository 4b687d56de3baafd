"""The paper's three experiments, on a lung series and a cine series of your own.

Every method gets the same tuning: five trials of its two weights, with knowledge of the truth, at half resolution.
"""

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

from cases import print_row, shrunk
from mcjpdal.arrays import Array, resize
from mcjpdal.methods import METHODS, paper
from mcjpdal_gadget.compare.experiment import Experiment, Outcome, attempt
from mcjpdal_gadget.compare.readers import read_series
from mcjpdal_gadget.warm_up import warm_up

UNREFINED = "paper, JPDAL only"
RIVALS = ["kt-slr", "l+s", "master"]
PRIORS = ["l1", "tv", "l1+tv", "l+tv", "l+s"]
STEP = 3


def run(truth: Array, experiment: Experiment, method: str, **settings: Any) -> Outcome:
    with patch.dict(METHODS, paper=partial(paper.paper, refine=method != UNREFINED)):
        return attempt(truth, experiment.acquire(truth), method=method.partition(",")[0], **settings)


def tuned(truth: Array, experiment: Experiment, method: str, **settings: Any) -> Callable[[Experiment], Outcome]:
    small = shrunk(truth, max(truth.shape[1:]) // 2)
    best: dict[str, Any] = settings | {"temporal_weight": 1.0, "prior_weight": 1.0}
    least = run(small, experiment, method, **best).total_rmse
    for name in "temporal_weight", "prior_weight":
        for trial in best | {name: 1 / STEP}, best | {name: STEP}:
            if (error := run(small, experiment, method, **trial).total_rmse) < least:
                best, least = trial, error
    return partial(run, truth, method=method, **best)


def describe(outcome: Outcome) -> str:
    return f"{outcome.total_rmse:.4f} / {outcome.ssim.mean():.3f}"


def compare_methods(title: str, truth: Array, experiment: Experiment, prior: str, sweep: tuple[int, ...] = ()) -> None:
    print_row(title, "RMSE / SSIM", "seconds", *(f"RMSE at reduction {reduction}" for reduction in sweep))
    for method in *RIVALS, UNREFINED, "paper", "jpdal", "mc-jpdal":
        solve = tuned(truth, experiment, method, **({"prior": prior} if method.startswith("paper") else {}))
        outcome = solve(experiment)
        others = (
            solve(replace(experiment, reduction=factor)) for factor in sweep if method not in (UNREFINED, "jpdal")
        )
        print_row(method, describe(outcome), outcome.seconds, *(f"{one.total_rmse:.4f}" for one in others))
    print_row("mc-jpdal, untuned", describe(run(truth, experiment, "mc-jpdal")))


def compare_priors(truth: Array, experiment: Experiment) -> None:
    """At half resolution, and as the paper does it, without the refinement."""
    small = shrunk(truth, max(truth.shape[1:]) // 2)
    print_row("prior", UNREFINED, "jpdal")
    for prior in *PRIORS, "llr+tv":
        trials = (
            [run(small, experiment, method, prior=prior, prior_weight=weight) for weight in (1 / STEP, 1, STEP)]
            for method in (UNREFINED, "jpdal")
        )
        print_row(prior, *(describe(min(outcomes, key=lambda one: one.total_rmse)) for outcomes in trials))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lung", type=Path)
    parser.add_argument("cine", type=Path)
    arguments = parser.parse_args()
    lung, cine = shrunk(read_series(arguments.lung)[:40], 192), shrunk(read_series(arguments.cine)[:30], 256)
    list(warm_up())
    compare_priors(lung, Experiment("radial", 9, 1))
    compare_methods("lung", lung, Experiment("radial", 9, 1), "l+s", sweep=(6, 14))
    compare_methods("short-axis cine", resize(cine, (256, 256)), Experiment("radial", 256 / 24, 1), "l1+tv")
    compare_methods("Cartesian cine", cine[::2], Experiment("variable-density", 10, 5), "l1+tv")


if __name__ == "__main__":
    main()
