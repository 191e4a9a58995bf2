"""The space-variant generalised Gaussian prior of Chouzenoux, Corbineau, Pesquet and Scrivanti.

Each pixel has a shape p and a log-scale β, and adds

    C(x)^p e^(−pβ) + ln Γ(1 + 1/p) + β + β² / 2σ_β²,    C(t) = √(t² + δ₁²) − δ₂.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from recon.errors import ReconError

LARGEST_EXPONENT = 60.0
BISECTIONS = 16


@dataclass(frozen=True)
class GeneralisedGaussian:
    """`magnitude` below is ln C(x)."""

    delta: tuple[float, float] = (4.0, 2.8)
    shape_range: tuple[float, float] = (0.1, 3.0)
    scale_spread: float = 1.0

    def __post_init__(self) -> None:
        if not (
            0 <= self.delta[1] < self.delta[0]
            and 0 < self.shape_range[0] < self.shape_range[1]
            and self.scale_spread > 0
        ):
            raise ReconError("The prior needs 0 ≤ δ₂ < δ₁, a shape range 0 < a < b, and a positive scale_spread.")

    def magnitude(self, x: Tensor) -> Tensor:
        return ((x**2 + self.delta[0] ** 2).sqrt() - self.delta[1]).log()

    def coupling(self, magnitude: Tensor, p: Tensor, beta: Tensor) -> Tensor:
        return (p * (magnitude - beta)).clamp_max(LARGEST_EXPONENT).exp()

    def shape_terms(self, magnitude: Tensor, p: Tensor, beta: Tensor) -> Tensor:
        """The terms that depend on p."""
        return self.coupling(magnitude, p, beta) + torch.lgamma(1 + 1 / p)

    def scale_terms(self, magnitude: Tensor, p: Tensor, beta: Tensor) -> Tensor:
        """The terms that depend on β."""
        return self.coupling(magnitude, p, beta) + beta + beta**2 / (2 * self.scale_spread**2)

    def stiffness(self, x: Tensor, p: Tensor, beta: Tensor) -> Tensor:
        """The w for which ½wt² + constant touches the coupling at x. It majorises it where p is below about 2."""
        length = (x**2 + self.delta[0] ** 2).sqrt()
        return p * self.coupling(self.magnitude(x), p, beta) / ((length - self.delta[1]) * length)

    def convex_majorant(self, x: Tensor, p: Tensor, beta: Tensor) -> tuple[Tensor, Tensor]:
        """The q ≥ 1 and c for which c·C(t)^q + constant lies above the coupling, and touches it at x."""
        magnitude, power = self.magnitude(x), p.clamp_min(1)
        return power, p / power * self.coupling(magnitude, p, beta) * (-power * magnitude).exp()

    def power_prox(self, v: Tensor, factor: Tensor, power: Tensor) -> Tensor:
        """argmin factor · C(t)^power + ½(t − v)², for a power of at least 1, by bisection between 0 and v."""
        size, pull, bend = v.abs(), factor * power, power - 1
        t, stride = size / 2, size / 4
        for _ in range(BISECTIONS):
            length = (t**2 + self.delta[0] ** 2).sqrt()
            slope = pull * (bend * (length - self.delta[1]).log()).exp() * t / length + t - size
            t, stride = t - slope.sign() * stride, stride / 2
        return v.sign() * t

    def shape_prox(
        self, v: Tensor, step: float, magnitude: Tensor, beta: Tensor, start: Tensor, iterations: int
    ) -> Tensor:
        """argmin step · shape_terms(p) + ½(p − v)² on the shape range, by Newton's method from `start`.

        It is convex for a step below 8.8.
        """
        p, excess = start, magnitude - beta
        for _ in range(iterations):
            inverse, pull = 1 / p, excess * self.coupling(magnitude, p, beta)
            digamma, w = torch.digamma(1 + inverse), 1 / (1 + inverse)
            trigamma = w * (1 + w * (0.5 + w / 6))  # rough, but it only sets the pace
            slope = step * (pull - digamma * inverse**2) + p - v
            bend = step * (excess * pull + inverse**3 * (2 * digamma + trigamma * inverse)) + 1
            p = (p - slope / bend).clamp(p / 2, 2 * p).clamp(*self.shape_range)
        return p

    def scale_prox(self, v: Tensor, step: float, magnitude: Tensor, p: Tensor) -> Tensor:
        """argmin step · scale_terms(β) + ½(β − v)², in closed form by Lambert's W."""
        curvature = 1 / step + 1 / self.scale_spread**2
        centre = (v / step - 1) / curvature
        return centre + lambert_w_of_exp((p**2 / curvature).log() + p * (magnitude - centre)) / p


def lambert_w_of_exp(t: Tensor) -> Tensor:
    """W(eᵗ), without forming eᵗ, which overflows."""
    t = t.clamp_min(-LARGEST_EXPONENT)
    soft = torch.nn.functional.softplus(t)
    w = soft * (1 - soft.log1p() / (2 + soft))  # within 2% (Winitzki 2003)
    for _ in range(3 if t.dtype == torch.float64 else 2):
        w = w * (1 + t - w.log()) / (1 + w)
    return w
