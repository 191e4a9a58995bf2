"""Losses that compare the result `x_net` with the truth `x`."""

from deepinv.loss import Loss
from torch import Tensor

from recon.errors import ReconError, require_number


def mean_square(a: Tensor, b: Tensor) -> Tensor:
    return (a - b).square().flatten(1).mean(1)


class MSE(Loss):
    """The mean squared error."""

    def forward(self, x_net: Tensor, x: Tensor, **_: object) -> Tensor:
        return mean_square(x_net, x)


class RMSE(Loss):
    """Its root, which weighs noise levels more evenly."""

    def forward(self, x_net: Tensor, x: Tensor, **_: object) -> Tensor:
        return (mean_square(x_net, x) + 1e-10).sqrt()


class L1(Loss):
    """The mean absolute error. It aims at the median, so it darkens images of few photons."""

    def forward(self, x_net: Tensor, x: Tensor, **_: object) -> Tensor:
        return (x_net - x).abs().flatten(1).mean(1)


class RelativeRMSE(RMSE):
    """The root-mean-square error over that of the measurement, so that weak noise counts as much as strong.

    Args:
        floor: The least noise that a measurement is credited with, as a share of white.
    """

    def __init__(self, floor: float = 0.005) -> None:
        super().__init__()
        self.floor = require_number("loss.floor", floor)

    def forward(self, x_net: Tensor, x: Tensor, y: Tensor, **_: object) -> Tensor:  # type: ignore[override]
        if y.shape != x.shape:
            raise ReconError("loss=relative needs measurements of the images' shape. Use loss=rmse.")
        return super().forward(x_net, x) / (mean_square(y, x) + self.floor**2).sqrt()
