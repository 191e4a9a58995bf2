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
    """The root of each sample's mean squared error, which weighs noise levels more evenly."""

    def forward(self, x_net: Tensor, x: Tensor, **_: object) -> Tensor:
        return (mean_square(x_net, x) + 1e-10).sqrt()


class LogMSE(Loss):
    """½ log(1 + MSE / floor²). As in a mean PSNR, a decibel counts the same under weak noise as under strong.

    Args:
        floor: Errors well below this share of the white level count little, or flat patches would rule their batch.
    """

    def __init__(self, floor: float = 0.008) -> None:
        super().__init__()
        self.floor = require_number("loss.floor", floor)

    def forward(self, x_net: Tensor, x: Tensor, **_: object) -> Tensor:
        return (mean_square(x_net, x) / self.floor**2).log1p() / 2


class L1(Loss):
    """The mean absolute error. It aims at the median, so it darkens images of few photons."""

    def forward(self, x_net: Tensor, x: Tensor, **_: object) -> Tensor:
        return (x_net - x).abs().flatten(1).mean(1)


class RelativeRMSE(Loss):
    """√(MSE / N + least²), where N is the measurement's own squared error, so that weak noise counts as strong does.

    N also has a share of the image's fine detail, or a nearly clean, busy image would rule its batch.

    Args:
        floor: The least noise that a measurement is credited with, as a share of the white level.
        detail: The share of the differences between nearby pixels that counts as noise.
        least: Keeps empty patches, whose error is tiny, from outweighing those that have structure.
    """

    def __init__(self, floor: float = 0.004, detail: float = 0.2, least: float = 0.15) -> None:
        super().__init__()
        self.floor, self.least = require_number("loss.floor", floor), require_number("loss.least", least)
        self.detail = require_number("loss.detail", detail, zero=True)

    def forward(self, x_net: Tensor, x: Tensor, y: Tensor, **_: object) -> Tensor:
        if y.shape != x.shape:
            raise ReconError("loss=relative needs measurements of the images' shape. Use loss=rmse.")
        noise = mean_square(y, x) + self.detail**2 * mean_square(x[..., 2:, 2:], x[..., :-2, :-2]) + self.floor**2
        return (mean_square(x_net, x) / noise + self.least**2).sqrt()
