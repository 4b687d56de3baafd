"""The wall and its strain in the demo's preview."""

import numpy as np
from PIL import Image

from mcjpdal.phantom import beating_heart
from mcjpdal_gadget.output.preview import HEIGHT, Clip, Wall, strain, write_preview


def test_the_preview_marks_the_tracked_points_and_charts_both_strains(tmp_path):
    heart = beating_heart((4, 32, 32))
    true = 16 + (heart.mid_wall() - 16) * np.array([1, 0.9, 0.8, 0.9])[:, None, None]
    assert np.allclose(strain(true), [0, -10, -20, -10])
    tracked = (true + true[0]) / 2
    write_preview(tmp_path / "a.gif", [Clip("", heart.images, heart.motion, (1, 1), Wall(tracked, true))])
    with Image.open(tmp_path / "a.gif") as gif:
        gif.seek(2)
        rgb = np.asarray(gif.convert("RGB"), int)
    red, white = rgb[..., 0] - rgb[..., 2] > 200, rgb.min(axis=2) > 200
    assert red[tuple(((tracked[2, ::2] + 0.5) * HEIGHT / 32).astype(int).T)].all()
    lowest_red, lowest_white = (np.nonzero(mask[:, -HEIGHT:])[0].max() for mask in (red, white))
    assert HEIGHT / 2 < lowest_red < lowest_white - HEIGHT / 4
