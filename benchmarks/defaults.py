"""Whether the automatic weights hold at other noise levels, accelerations and coil counts."""

from typing import Any

from cases import errors, geometric_mean, print_row, series_from_arguments
from mcjpdal_gadget.commands.compare.experiment import Experiment, attempt

CONDITIONS = {
    "reduction 8, 8 coils, noise 0.01": Experiment(),
    "a third of the noise": Experiment(noise=0.0033),
    "three times the noise": Experiment(noise=0.03),
    "reduction 4": Experiment(reduction=4),
    "reduction 16": Experiment(reduction=16),
    "2 coils": Experiment(coils=2),
    "32 coils": Experiment(coils=32),
}
VARIANTS: list[dict[str, Any]] = [
    {},
    *({"prior_weight": factor, "temporal_weight": factor} for factor in (1 / 3, 3)),
    {"method": "cs"},
]


def main() -> None:
    series = series_from_arguments(__doc__)
    print_row("", "NRMSE", "with weights / 3", "with weights x 3", "without motion")
    for name, experiment in CONDITIONS.items():
        default, *others = geometric_mean(
            [errors(attempt(truth, experiment.acquire(truth), **one).result.images, truth)[0] for one in VARIANTS]
            for truth in series
        )
        print_row(name, default, *(f"{other / default:.2f}" for other in others))


if __name__ == "__main__":
    main()
