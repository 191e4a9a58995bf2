"""A step, run a fixed number of times."""

import copy
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize
from torch.utils.checkpoint import checkpoint

from recon.errors import require_count
from recon.methods.base import Result
from recon.methods.layers import as_layer
from recon.methods.settings import Setting, checked, value_for
from recon.methods.stepped import StepFactory, Stepped, watching
from recon.networks import UNet
from recon.physics import Fidelity
from recon.priors import DenoiserPrior, Prior
from recon.solvers import Map, Picard
from recon.solvers.maps import State
from recon.steps import Step

ORIENTATIONS = 8


class Unrolled(Stepped):
    """A fixed number of layers of a step, trained through autograd.

    Args:
        step: A `Step` class, or a partial of one.
        prior: A hand-made prior R. Give either this or `network`.
        network: A denoiser that is called as `network(x, sigma)`, or an `Energy`.
        depth: The number of layers.
        steps: Runs another number of layers than were trained, repeating the last.
        tied: Whether the layers share the network.
        learn_steps: Whether each layer learns factors on its step size and weight.
        checkpointing: Recomputes each layer in the backward pass, to save memory.
        first_sigma: If given, the step sizes fall so that a denoiser's noise level goes geometrically from this to that
            of the last layer (Zhang et al. 2021). A `PowerLaw` can be learned.
        turn: Shows each layer the image in another orientation.
        weight: Multiplies R beside the negative log-likelihood. A `PowerLaw` follows the noise, and can be learned.
        sigma: The noise level at which a network's gradient is taken, for a white level of 1. By default the
            measurement's.
        step_size: τ, in place of the step's own, which comes from the operator's norm.
        step_scale: A factor on τ.
    """

    def __init__(
        self,
        step: StepFactory,
        prior: Prior | None = None,
        network: nn.Module | None = None,
        *,
        depth: int = 8,
        steps: int | None = None,
        tied: bool = True,
        learn_steps: bool = True,
        checkpointing: bool = False,
        first_sigma: Setting | None = None,
        turn: bool = False,
        weight: Setting = 1.0,
        sigma: Setting | None = None,
        step_size: float | None = None,
        step_scale: Setting = 1.0,
    ) -> None:
        super().__init__(step, prior, network, weight, sigma, step_size, step_scale)
        self.depth = require_count("method.depth", depth)
        self.steps = depth if steps is None else require_count("method.steps", steps)
        self.first_sigma = None if first_sigma is None else checked("method.first_sigma", first_sigma)
        self.checkpointing, self.turn = checkpointing, turn
        copies = 0 if tied or network is None else depth - 1
        self.later_networks = nn.ModuleList(copy.deepcopy(network) for _ in range(copies) if network is not None)
        self.log_factors = nn.Parameter(torch.zeros(depth, 2)) if learn_steps else None

    def reconstruct(self, fidelity: Fidelity, record_energy: bool) -> Result:
        # With nothing to learn, a graph is only of use for gradients in the data.
        wanted = fidelity.requires_grad or (torch.is_grad_enabled() and (self.training or self.log_factors is not None))
        recomputed = self.checkpointing and wanted
        with torch.set_grad_enabled(wanted), nullcontext() if recomputed else parametrize.cached():
            layers = _Layers(tuple(self._layer(fidelity, k) for k in range(self.depth)), recomputed)
            first = layers.steps[0]
            start = _LayerState(first.init(first.first_guess() if fidelity.start is None else fidelity.start), 0)
            if recomputed:
                first(start.inner)  # fills the fidelity's caches, so a layer's two runs are alike
            solution = Picard(self.steps, tolerance=None).solve(
                layers, start, record_energy=record_energy, **watching(first, lambda state: state.inner)
            )
        return Result.of(solution, first.image(solution.state.inner))

    @property
    def tolerates_bfloat16(self) -> bool:
        return isinstance(self.network, UNet)

    @property
    def has_plain_denoiser(self) -> bool:
        return self.log_factors is None

    def _layer(self, fidelity: Fidelity, k: int) -> Step:
        objective = self.objective(fidelity, self.later_networks[k - 1] if k and self.later_networks else self.network)
        if self.turn and isinstance(objective.prior, DenoiserPrior):
            objective = replace(objective, prior=replace(objective.prior, orientation=k % ORIENTATIONS))
        first_sigma = None if self.first_sigma is None else value_for(self.first_sigma, fidelity)
        return as_layer(self.bind(objective), k, self.depth, first_sigma, self.log_factors)


class _LayerState(NamedTuple):
    inner: State
    layer: int


@dataclass(frozen=True)
class _Layers(Map):
    steps: tuple[Step, ...]
    checkpointing: bool

    def __call__(self, state: _LayerState) -> _LayerState:
        step = self.steps[min(state.layer, len(self.steps) - 1)]
        inner = checkpoint(step, state.inner, use_reentrant=False) if self.checkpointing else step(state.inner)
        return _LayerState(inner, state.layer + 1)

    def variables(self, state: _LayerState) -> tuple[Tensor, ...]:
        return self.steps[0].variables(state.inner)

    def accepted(self, state: _LayerState) -> Tensor | None:
        return self.steps[0].accepted(state.inner)

    def energy(self, state: _LayerState) -> Tensor | None:
        return self.steps[-1].energy(state.inner)
