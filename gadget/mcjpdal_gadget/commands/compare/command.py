"""From a series on disk to a report on disk."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from mcjpdal import __version__
from mcjpdal.settings import InputError, Settings
from mcjpdal.simulation import beating_heart

from ...output.staging import staged
from .experiment import Experiment, attempt
from .readers import read_series
from .report import write_csv, write_html


def compare(
    source: Path,
    page: Path,
    name: str | None,
    experiment: Experiment,
    methods: list[str],
    values: dict[str, Any],
    force: bool,
) -> None:
    if "method" in values:
        raise InputError("compare takes its methods from --methods. Remove --set method.")
    runs = {one.method: asdict(one) for one in (Settings(method=method).updated(values) for method in methods)}
    table = page.with_suffix(".csv")
    with staged([page, table], inputs=[source], force=force) as drafts:
        truth, tiny = read_series(source, name, experiment.coils), beating_heart((4, 32, 32)).images
        scan, outcomes = experiment.acquire(truth), {}
        for method, settings in runs.items():
            attempt(tiny, Experiment(experiment.sampling, 2, 2).acquire(tiny), **settings)  # loading is not timed
            outcomes[method] = one = attempt(truth, scan, **settings)
            print(f"{method:12} RMSE {one.total_rmse:.4f}  SSIM {one.ssim.mean():.4f}  {one.seconds:.1f} s", flush=True)
        used = ", ".join(f"{key} {value}" for key, value in (asdict(experiment) | settings).items() if key != "method")
        description = "{} frames of {} x {}. mcjpdal {}: {}.".format(*truth.shape, __version__, used)
        write_html(drafts[page], f"Methods compared on {source.name}", description, truth, outcomes)
        write_csv(drafts[table], outcomes)
    print(f"Wrote {page} and {table}.")
