"""The figures of a comparison."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from scipy import ndimage

from mcjpdal.arrays import Array

from ...output.preview import motion_colours
from .experiment import Outcome

DIFFERENCE_GAIN = 5


class Figures:
    """They zoom in on the place that changes most, and show the frames from the first to the least like it."""

    def __init__(self, truth: Array, outcomes: dict[str, Outcome]) -> None:
        self.truth, self.outcomes = abs(truth), outcomes
        self.images = {"truth": self.truth} | {name: abs(one.result.images) for name, one in outcomes.items()}
        size = min(truth.shape[1:]) // 2
        change = ndimage.gaussian_filter(self.truth.std(axis=0), size / 8)
        centre = np.unravel_index(change.argmax(), change.shape)
        self.top, self.left = np.clip(np.array(centre) - size // 2, 0, np.array(change.shape) - size)
        self.size, self.column = size, int(centre[1])
        self.zoom = np.s_[self.top : self.top + size, self.left : self.left + size]
        far = int(np.linalg.norm(self.truth - self.truth[0], axis=(1, 2)).argmax())
        self.frames = sorted({0, far // 2, far})

    def overview(self) -> Figure:
        figure = self._table({f"frame {self.frames[-1] + 1}": [one[self.frames[-1]] for one in self.images.values()]})
        figure.axes[0].add_patch(Rectangle((self.left, self.top), self.size, self.size, fill=False, color="red"))
        figure.axes[0].axvline(self.column, color="deepskyblue", linewidth=1)
        return figure

    def by_frame(self) -> Figure:
        figure = Figure(figsize=(11, 3.5), layout="constrained")
        for axes, measure in zip(figure.subplots(1, 2), ("rmse", "ssim"), strict=True):
            for name, outcome in self.outcomes.items():
                axes.plot(np.arange(len(self.truth)) + 1, getattr(outcome, measure), ".-", label=name)
            axes.set(xlabel="frame", ylabel=measure.upper(), yscale="log" if measure == "rmse" else "linear")
            axes.locator_params("x", integer=True)
        figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper")
        return figure

    def zoomed(self) -> Figure:
        return self._table({f"frame {t + 1}": [one[t][self.zoom] for one in self.images.values()] for t in self.frames})

    def differences(self) -> Figure:
        errors = [DIFFERENCE_GAIN * abs(one - self.truth) for one in self.images.values()]
        return self._table({f"frame {t + 1}": [error[t][self.zoom] for error in errors] for t in self.frames})

    def profiles(self) -> Figure:
        cuts = [one[:, self.zoom[0], self.column].T for one in self.images.values()]
        errors = [DIFFERENCE_GAIN * abs(cut - cuts[0]) for cut in cuts]
        return self._table({"y-t": cuts, "difference": errors}, aspect="auto")

    def motion(self) -> Figure:
        t = int(np.linalg.norm(np.diff(self.truth, axis=0), axis=(1, 2)).argmax()) + 1
        fields = [np.zeros((2, *self.truth.shape[1:])), *(one.result.motion[t] for one in self.outcomes.values())]
        full = max(0.1, *(np.percentile(np.hypot(*field)[self.zoom], 99) for field in fields))
        backdrop = 0.5 * self.truth[t].clip(0, 1)[..., None]
        label = f"to frame {t + 1}, up to {full:.1f} px"
        figure = self._table({label: [(backdrop + 0.5 * motion_colours(field, full))[self.zoom] for field in fields]})
        step = max(self.size // 12, 1)
        y, x = np.mgrid[step // 2 : self.size : step, step // 2 : self.size : step]
        for axes, field in zip(figure.axes, fields, strict=True):
            if field.any():
                dy, dx = field[:, y + self.top, x + self.left] * step / full
                axes.quiver(x, y, dx, dy, color="white", angles="xy", scale_units="xy", scale=1)
        return figure

    def convergence(self) -> Figure:
        figure = Figure(figsize=(11, 2.8), layout="constrained")
        for axes, (name, outcome) in zip(
            figure.subplots(1, len(self.outcomes), squeeze=False)[0], self.outcomes.items(), strict=True
        ):
            done = 0
            for stage in outcome.result.history:
                axes.semilogy(done + np.arange(len(stage.costs)) + 1, stage.costs, "C0")
                done += len(stage.costs)
            axes.set(title=name, xlabel="iteration" if done else "not iterative")
        figure.axes[0].set_ylabel("cost")
        return figure

    def _table(self, rows: dict[str, list[Array]], aspect: str = "equal") -> Figure:
        figure = Figure(figsize=(2.4 * len(self.images), 2.4 * len(rows) + 0.3), layout="constrained")
        grid = figure.subplots(len(rows), len(self.images), squeeze=False, subplot_kw={"xticks": [], "yticks": []})
        for line, (label, pictures) in zip(grid, rows.items(), strict=True):
            line[0].set_ylabel(label)
            for axes, picture in zip(line, pictures, strict=True):
                axes.imshow(picture, cmap="gray", vmin=0, vmax=1, aspect=aspect)
        for axes, name in zip(grid[0], self.images, strict=True):
            axes.set_title(name)
        return figure
