"""When further rounds would gain nothing."""

import numpy as np

from ..arrays import Array

SAMPLE = np.s_[..., ::7, :]  # of the rows, out of step with the blocks
REDUCTIONS, LEAST_PROGRESS = (8, 12), (1.74, 1.2)  # the fewer the samples, the more a slow drift still gains


class StoppingRule:
    """New weights keep the images astir, so their change never ends. But it stops leading anywhere.

    Two rounds on a straight way go twice as far as one, or more; two that only stir the images go no further.
    """

    def __init__(self, images: Array, reduction: float) -> None:
        self.images, self.least = images, np.interp(reduction, REDUCTIONS, LEAST_PROGRESS)
        self.earlier = [images[SAMPLE].copy()]

    def is_met(self) -> bool:
        """Call after each round."""
        now = self.images[SAMPLE].copy()
        distances = [np.linalg.norm(now - then) for then in self.earlier]
        self.earlier = [now, self.earlier[0]]
        return len(distances) == 2 and bool(distances[1] <= self.least * distances[0])
