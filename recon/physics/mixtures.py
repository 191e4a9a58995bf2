"""Several kinds of operator or of noise in one training run. The samples of a batch share one kind."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from torch import Tensor

from recon.errors import ReconError, require_number


@dataclass(frozen=True)
class NoiseMixture:
    """One of several noises, at random.

    Args:
        kinds: By name. One that is None is left out.
        shares: The weight of each, by the same names; 1 where none is given.
    """

    kinds: Mapping[str, Any]
    shares: Mapping[str, float]

    def pick(self, rng: np.random.Generator) -> Any:
        """One of the kinds.

        Args:
            rng: Draws it.
        """
        return self.kinds[_one_of(self.kinds, self.shares, rng)]


@dataclass(frozen=True)
class PhysicsMixture:
    """One of several operators or families of them, at random.

    Args:
        kinds: By name. One that is None is left out.
        shares: The weight of each, by the same names; 1 where none is given.
        grey: The chance that colour images are made grey first.
        noises: A noise of their own for some of the kinds, by the same names, in place of the run's.
    """

    kinds: Mapping[str, Any]
    shares: Mapping[str, float]
    grey: float = 0.0
    noises: Mapping[str, Any] = field(default_factory=dict)

    def pick(self, images: Tensor, rng: np.random.Generator) -> tuple[Tensor, Any]:
        """The images to measure, and the physics.

        Args:
            images: Clean ones, as (batch, channel, *space).
            rng: Draws the kind, and whether they are made grey.
        """
        return self.pick_with_noise(images, rng)[:2]

    def pick_with_noise(self, images: Tensor, rng: np.random.Generator) -> tuple[Tensor, Any, Any]:
        """What `pick` gives, and that kind's own noise, or None.

        Args:
            images: Clean ones, as (batch, channel, *space).
            rng: Draws the kind, and whether they are made grey.
        """
        if strays := sorted(self.noises.keys() - self.kinds.keys()):
            raise ReconError(
                f"A mixture has a noise for '{strays[0]}', which is none of its kinds. Check the spelling."
            )
        is_grey = rng.random() < self.grey and images.shape[1] == 3
        name = _one_of(self.kinds, self.shares, rng)
        return images.mean(1, keepdim=True) if is_grey else images, self.kinds[name], self.noises.get(name)


def _one_of(kinds: Mapping[str, Any], shares: Mapping[str, float], rng: np.random.Generator) -> str:
    if strays := sorted(shares.keys() - kinds.keys()):
        raise ReconError(f"A mixture has a share for '{strays[0]}', which is none of its kinds. Check the spelling.")
    names = [name for name, kind in kinds.items() if kind is not None]
    weights = np.array([require_number(f"shares.{name}", shares.get(name, 1.0), zero=True) for name in names])
    if not weights.sum():
        raise ReconError("A mixture needs a kind whose share is above zero. Give one.")
    return names[rng.choice(len(names), p=weights / weights.sum())]
