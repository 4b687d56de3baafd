"""One self-contained HTML page, and the numbers as CSV."""

import base64
import csv
import io
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from mcjpdal.arrays import Array

from .experiment import Outcome
from .figures import DIFFERENCE_GAIN, Figures

STYLE = """body { font-family: sans-serif; max-width: 75em; margin: 2em auto; padding: 0 1em }
img { max-width: 100% } table { border-collapse: collapse }
td, th { padding: 0.3em 1em; text-align: right; border-bottom: 1px solid #ccc }"""


def write_csv(path: Path, outcomes: dict[str, Outcome]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(["method", "frame", "rmse", "ssim", "seconds"])
        for name, outcome in outcomes.items():
            for frame, (rmse, ssim) in enumerate(zip(outcome.rmse, outcome.ssim, strict=True), 1):
                table.writerow([name, frame, f"{rmse:.6g}", f"{ssim:.6g}", f"{outcome.seconds:.3f}"])


def write_html(path: Path, title: str, description: str, truth: Array, outcomes: dict[str, Outcome]) -> None:
    figures = Figures(truth, outcomes)
    sections = [
        ("RMSE and SSIM by frame", "", figures.by_frame),
        ("Whole frames", "The box is the zoomed region, and the line is the y-t profile's.", figures.overview),
        ("Zoomed frames", "", figures.zoomed),
        ("Difference images", f"From the truth, {DIFFERENCE_GAIN} times as bright.", figures.differences),
        ("y-t profiles", "Time runs to the right.", figures.profiles),
        ("Motion fields", "Hue is the direction. Grey means that the method estimates no motion.", figures.motion),
        ("Convergence", "One curve for each run of the solver; each has its own cost function.", figures.convergence),
    ]
    rows = "".join(
        f"<tr><th>{name}<td>{one.total_rmse:.4f}<td>{one.ssim.mean():.4f}<td>{one.seconds:.1f}\n"
        for name, one in outcomes.items()
    )
    body = "".join(
        f'<h2>{heading}</h2><p>{note}</p><img alt="{heading}" src="data:image/png;base64,{_png(draw())}">\n'
        for heading, note, draw in sections
    )
    page = f"""<!DOCTYPE html>
<html lang="en"><meta charset="utf-8"><title>{escape(title)}</title><style>{STYLE}</style>
<h1>{escape(title)}</h1><p>{escape(description)}</p>
<p>Errors are of the magnitudes, with the 99.5th percentile of the truth as 1.</p>
<table><tr><th>Method<th>RMSE<th>SSIM<th>Time (s)
{rows}</table>
{body}</html>
"""
    path.write_text(page, encoding="utf-8", errors="replace")


def _png(figure: Figure) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100)
    return base64.b64encode(picture.getvalue()).decode()
