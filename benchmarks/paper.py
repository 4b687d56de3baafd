"""The paper's three experiments, on a lung series and a cine series of your own.

Every method gets the same tuning: its defaults, then two trials of each weight, with knowledge of the truth.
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
from mcjpdal_gadget.commands.compare.experiment import Experiment, Outcome, attempt
from mcjpdal_gadget.commands.compare.readers import read_series
from mcjpdal_gadget.warm_up import warm_up

UNREFINED = "paper, JPDAL only"
RIVALS = ["kt-slr", "l+s", "master"]
PRIORS = ["l1", "tv", "l1+tv", "l+tv", "l+s"]


def run(truth: Array, method: str, experiment: Experiment, **settings: Any) -> Outcome:
    with patch.dict(METHODS, paper=partial(paper.paper, refine=method != UNREFINED)):
        return attempt(truth, experiment.acquire(truth), method=method.partition(",")[0], threads=1, **settings)


def tuned(solve: Callable[..., Outcome], *names: str) -> tuple[dict[str, float], Outcome]:
    """Walk each weight while the error falls. After a miss, turn back with a shorter stride."""
    weights, best = dict.fromkeys(names, 1.0), solve()
    for name in names:
        stride = 4.0
        for _ in range(2):
            trial = weights | {name: weights[name] * stride}
            if (outcome := solve(**trial)).total_rmse < best.total_rmse:
                weights, best = trial, outcome
            else:
                stride **= -0.8
    return weights, best


def describe(outcome: Outcome) -> str:
    return f"{outcome.total_rmse:.4f} / {outcome.ssim.mean():.3f}"


def compare_methods(title: str, truth: Array, experiment: Experiment, prior: str, sweep: tuple[int, ...] = ()) -> None:
    print_row(title, "RMSE / SSIM", "temporal_weight", "prior_weight", *(f"reduction {factor}" for factor in sweep))
    for method in *RIVALS, UNREFINED, "paper", "jpdal", "mc-jpdal":
        settings: dict[str, Any] = {"prior": prior} if method.startswith("paper") else {}
        solve: Callable[..., Outcome] = partial(run, truth, method, **settings)
        weights, outcome = tuned(partial(solve, experiment), "temporal_weight", "prior_weight")
        others = (solve(replace(experiment, reduction=factor), **weights) for factor in sweep)
        print_row(method, describe(outcome), *weights.values(), *map(describe, others))
    print_row("mc-jpdal, untuned", describe(run(truth, "mc-jpdal", experiment)))


def compare_priors(truth: Array, experiment: Experiment) -> None:
    """As the paper does it, without the refinement."""
    print_row("prior", UNREFINED, "jpdal")
    for prior in *PRIORS, "llr+tv":
        solvers = (partial(run, truth, method, experiment, prior=prior) for method in (UNREFINED, "jpdal"))
        print_row(prior, *(describe(tuned(solve, "prior_weight")[1]) for solve in solvers))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lung", type=Path)
    parser.add_argument("cine", type=Path)
    parser.add_argument("--frames", type=int, default=20, help="of the lung; the paper has 40")
    parser.add_argument("--size", type=int, default=96, help="most pixels along an axis; the paper has 192 and 256")
    arguments = parser.parse_args()
    lung = shrunk(read_series(arguments.lung)[: arguments.frames], arguments.size)
    cine = shrunk(read_series(arguments.cine)[:30], arguments.size)
    list(warm_up())
    compare_methods("lung", lung, Experiment("radial", 9, 1), "l+s", sweep=(6, 14))
    compare_methods(
        "short-axis cine", resize(cine, (max(cine.shape[1:]),) * 2), Experiment("radial", 256 / 24, 1), "l1+tv"
    )
    compare_methods("Cartesian cine", cine[::2], Experiment("variable-density", 10, 5), "l1+tv")
    compare_priors(lung, Experiment("radial", 9, 1))


if __name__ == "__main__":
    main()
