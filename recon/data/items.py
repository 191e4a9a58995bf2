"""What a data set hands to a module: one item, and a batch of them."""

from itertools import groupby
from typing import NamedTuple

import torch
from torch import Tensor

from recon.estimation.noise import Noise
from recon.regions import Span


class Recorded(NamedTuple):
    """A measurement that exists already, in the set's scale, with NaN where it is missing."""

    y: Tensor
    noise: Noise = Noise()
    whole: bool = True  # False for a crop, whose scene goes on outside it
    parameters: dict[str, Tensor] | None = None  # of a deepinv physics
    spans: tuple[Span, ...] = ()  # where it lies in its image; Lightning cannot move a frozen Region to a device


class Item(NamedTuple):
    image: Tensor | None  # the truth; None if there is none, or if the file could not be read
    seed: int  # of its measurement
    name: str
    error: str = ""
    recorded: Recorded | None = None


class Group(NamedTuple):
    """Images of one size. Without `recorded`, their measurements are still to be simulated."""

    images: Tensor  # of no values if there is no truth
    seeds: list[int]
    names: list[str]
    recorded: list[Recorded] | None = None


class Batch(NamedTuple):
    groups: list[Group]
    errors: dict[str, str]  # the files that could not be read


def collate(items: list[Item]) -> Batch:
    runs = (list(run) for _, run in groupby((item for item in items if not item.error), key=_kind))
    return Batch([_group(run) for run in runs], {item.name: item.error for item in items if item.error})


def _kind(item: Item) -> tuple[object, ...]:
    measured = item.recorded and (item.recorded.y.shape, item.recorded.whole, item.recorded.noise.gain is None)
    return None if item.image is None else item.image.shape, measured


def _group(items: list[Item]) -> Group:
    return Group(
        torch.stack([torch.empty(0) if item.image is None else item.image for item in items]),
        [item.seed for item in items],
        [item.name for item in items],
        [item.recorded for item in items if item.recorded] or None,
    )
