"""Small separable filters, for images and volumes."""

from collections.abc import Sequence

from torch import Tensor
from torch.nn import functional

BOX, BINOMIAL = (1, 1, 1), (1, 4, 6, 4, 1)


def filtered(x: Tensor, weights: Sequence[int]) -> Tensor:
    """The weighted mean along each axis of space, with the border's values repeated."""
    total = functional.pad(x, (len(weights) // 2,) * 2 * (x.ndim - 2), mode="replicate")
    for axis, length in enumerate(x.shape[2:], 2):
        padded, total = total, weights[0] * total.narrow(axis, 0, length)
        for shift, weight in enumerate(weights[1:], 1):
            total = total.add(padded.narrow(axis, shift, length), alpha=weight)
    return total / sum(weights) ** (x.ndim - 2)
