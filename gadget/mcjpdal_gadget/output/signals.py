"""A chart of the breath and the heartbeat, with the triggers."""

import numpy as np
from PIL import Image, ImageDraw

from mcjpdal.toolkit import Gating

MARGIN, TEXT = 4, 14  # pixels


def signals_chart(gating: Gating, width: int, height: int) -> Image.Image:
    chart, span = Image.new("RGB", (width, height)), gating.times[[0, -1]]
    draw, band = ImageDraw.Draw(chart), height // 2
    edges = np.interp([*gating.triggers, span[1]], span, [MARGIN, width - MARGIN])
    for left, right, trigger, accepted in zip(edges, edges[1:], gating.triggers, gating.accepted, strict=False):
        if not accepted:
            draw.rectangle([left, 0, right, height], "darkred")
        if trigger >= span[0]:
            draw.line([left, TEXT, left, height], "olive")
    beats = f"{np.sum(gating.accepted)} beats of {gating.interval:.0f} ms, {np.sum(~gating.accepted)} rejected"
    source = "self-gated" if gating.self_gated else "ECG"
    for top, signal, colour, label in (
        (0, gating.breathing, "skyblue", f"breath, {np.ptp(gating.breathing):.1f} pixels, {np.ptp(span) / 1000:.1f} s"),
        (band, gating.contraction, "white", f"contraction, and triggers ({source}): {beats}"),
    ):
        xs = np.interp(gating.times, span, [MARGIN, width - MARGIN])
        ys = top + band - MARGIN - (band - MARGIN - TEXT) * (signal - signal.min()) / max(np.ptp(signal), 1)
        draw.line(list(zip(xs, ys, strict=True)), colour)
        draw.text((MARGIN, top + 2), label, colour)
    return chart
