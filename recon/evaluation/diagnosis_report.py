"""A diagnosis as a table and as curves."""

import io
from dataclasses import dataclass, field
from os import PathLike

from matplotlib.figure import Figure

from recon.evaluation.tables import write_figure

MEBIBYTE = 2**20
TITLES = {"residual": "Relative residual", "distance": "Distance from the fixed point", "psnr": "PSNR (dB)"}


@dataclass(frozen=True)
class Diagnosis:
    """What `recon.diagnose` gives. It prints as a table, and in a notebook it shows its curves.

    Attributes:
        spectral_radius: Of the map's Jacobian at the fixed point. Below 1, plain iteration converges near it.
        gradient_cosine: Each backward mode's cosine with the exact gradient in the parameters, or with none, in the
            measurement. "own" is the model's mode, and the others have their classes' defaults.
        gradient_norm: The length of each over that of the exact one.
        drift: How far the image moves in ten times the steps, relative to its norm.
        start_dependence: The same, between that image and those from a flat and from a random start.
        memory: The bytes that autograd keeps, for the "equilibrium" and for an "unrolled" twin of as many steps.
        steps: Those of the model's own solve.
        curves: "residual", "distance" and "psnr", for each start, by step.
        notes: A sentence for each figure that cannot be trusted.
        psnr: The mean, in dB; None without a truth.
        psnr_drift: Its largest change in ten times the steps.
    """

    spectral_radius: float
    gradient_cosine: dict[str, float]
    gradient_norm: dict[str, float]
    drift: float
    start_dependence: float
    memory: dict[str, int]
    steps: int
    curves: dict[str, dict[str, dict[int, float]]] = field(repr=False)
    notes: list[str]
    psnr: float | None = None
    psnr_drift: float | None = None

    def __str__(self) -> str:
        decibels = "" if self.psnr is None else f", {self.psnr_drift:+.3f} dB from {self.psnr:.2f}"
        memory = {name: f"{size / MEBIBYTE:,.1f} MiB" for name, size in self.memory.items()}
        rows = {
            "Spectral radius": f"{self.spectral_radius:.3f}",
            f"Drift from step {self.steps} to {10 * self.steps}": f"{self.drift:.1e}{decibels}",
            "Dependence on the start": f"{self.start_dependence:.1e}",
            "Memory of the gradient": f"{memory['equilibrium']}; unrolled, {memory['unrolled']}",
        }
        for name, cosine in self.gradient_cosine.items():
            rows[f"Gradient, {name}"] = f"cosine {cosine:.3f}, {self.gradient_norm[name]:.2f} of the exact length"
        return "\n".join([*(f"{name:{max(map(len, rows))}}  {value}" for name, value in rows.items()), *self.notes])

    def figure(self) -> Figure:
        """The curves against the step, the cosines and the memory."""
        figure = Figure((10, 5.6), layout="constrained")
        top, bottom = figure.subfigures(2, height_ratios=(3, 2), squeeze=False)[:, 0]
        for axes, (key, lines) in zip(top.subplots(1, len(self.curves)), self.curves.items(), strict=True):
            for (name, points), style in zip(lines.items(), ("-", "--", ":"), strict=False):
                shown = {step: value for step, value in points.items() if value > 0 or key == "psnr"}
                axes.plot(list(shown), list(shown.values()), style, label=name)
            axes.axvline(self.steps, color="0.6", linewidth=0.8, label="the model stops")
            axes.set(title=TITLES[key], xlabel="step", xscale="log", yscale="linear" if key == "psnr" else "log")
        top.axes[0].legend(frameon=False)
        left, right = bottom.subplots(1, 2)
        left.bar_label(
            left.barh(list(self.gradient_cosine), list(self.gradient_cosine.values())), fmt="%.3f", padding=3
        )
        left.set(title="Cosine with the exact gradient", xlim=(min(0, *self.gradient_cosine.values()), 1.15))
        right.bar_label(
            right.barh(list(self.memory), [n / MEBIBYTE for n in self.memory.values()]), fmt="%.1f", padding=3
        )
        right.set(title=f"Memory of the gradient at {self.steps} steps (MiB)", xmargin=0.15)
        left.invert_yaxis()
        right.invert_yaxis()
        return figure

    def draw(self, path: str | PathLike[str]) -> None:
        """Write `figure()`.

        Args:
            path: Its ending is the format, such as .png or .pdf.
        """
        write_figure(self.figure(), path)

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.figure().savefig(content, format="png")
        return content.getvalue()
