"""One self-contained HTML page for an evaluation."""

import base64
import io
from importlib import resources
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from recon.evaluation.intervals import PROMISED, reliability
from recon.evaluation.scores import Score

WIDEST_PICTURE = 640


def report_html(title: str, scores: list[Score], summary: dict[str, Any], config_text: str) -> str:
    template = (resources.files("recon.evaluation") / "report.html").read_text("utf-8")
    page = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(template)
    figures = {"curves": _curves(scores), "reliability": scores[0].ratios and _embed_figure(reliability_figure(scores))}
    return page.render(title=title, scores=scores, summary=summary, config=config_text, embed=_embed, **figures)


def reliability_figure(scores: list[Score]) -> Figure:
    figure = Figure(figsize=(8, 3.8), layout="constrained")
    panels = zip(figure.subplots(1, 2, sharey=True), reliability([item.ratios for item in scores]), strict=True)
    for (axes, shares), title in zip(panels, ("Each pixel's own interval", "The best constant width"), strict=True):
        each, *_ = axes.plot(PROMISED, shares.T, color="tab:blue", alpha=0.25, linewidth=0.7)
        (mean,) = axes.plot(PROMISED, shares.mean(0), color="tab:orange", linewidth=2)
        axes.plot([0, 1], [0, 1], "k:", linewidth=1)
        axes.set(title=title, xlabel="share of pixels promised", ylabel="share covered", xlim=(0, 1), ylim=(0, 1))
        axes.legend([each, mean], ["an image", "all images"], loc="lower right")
    return figure


def _curves(scores: list[Score]) -> str | None:
    residuals = [item.history.residual for item in scores if len(item.history.residual) > 1]
    energies = [np.array(item.history.energy) for item in scores if len(item.history.energy) > 1]
    # The fall that is still to come shows convergence better than the energy does.
    gaps = [energy - energy.min() for energy in energies if np.isfinite(energy).all()]
    panels = {name: lines for name, lines in (("Energy above its least value", gaps), ("Residual", residuals)) if lines}
    if not panels:
        return None
    figure = Figure(figsize=(5 * len(panels), 3.2), layout="constrained")
    for axes, (name, lines) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True):
        for line in map(np.asarray, lines):
            # A logarithmic axis would take twice as long to draw, which is much of a small evaluation.
            axes.plot(np.arange(len(line)) + 1, np.log10(np.where(line > 0, line, np.nan)), linewidth=1)
        axes.set(title=name, xlabel="step", ylabel="log₁₀")
        axes.grid(alpha=0.3)
    return _embed_figure(figure)


def _embed_figure(figure: Figure) -> str:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=110, metadata={"Software": None})
    return _data_url(content)


def _embed(pixels: np.ndarray) -> str:
    image, content = Image.fromarray(pixels), io.BytesIO()
    image.thumbnail((WIDEST_PICTURE, WIDEST_PICTURE))
    image.save(content, "PNG")
    return _data_url(content)


def _data_url(png: io.BytesIO) -> str:
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
