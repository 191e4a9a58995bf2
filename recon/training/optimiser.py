"""The optimiser and its schedule."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from recon.errors import require_number

NARROWEST_MATRIX = 16
MOMENTUM = 0.95
NEWTON_SCHULZ = (3.4445, -4.775, 2.0315)


@dataclass(frozen=True)
class Optimisation:
    """Learning rates for the three kinds of parameter, and their common schedule.

    `matrix_lr` moves a network's hidden layers by Muon (null gives them to Adam), `lr` the rest of the
    network by Adam, and `settings_lr` the method's own weights and step sizes. The rates rise over
    `warmup_steps`, hold, and fall to zero over the last `decay_share` of `total_steps`.
    """

    lr: float = 2e-3
    matrix_lr: float | None = 1e-2
    settings_lr: float = 1e-2
    weight_decay: float = 0.05
    clip: float = 1.0
    warmup_steps: int = 30
    total_steps: int = -1
    decay_share: float = 0.7

    def __post_init__(self) -> None:
        for key in ("lr", "settings_lr", "weight_decay", "warmup_steps"):
            require_number(f"optimizer.{key}", getattr(self, key), zero=True)
        require_number("optimizer.matrix_lr", self.matrix_lr or 0, zero=True)
        for key in ("clip", "decay_share"):
            require_number(f"optimizer.{key}", getattr(self, key))

    def optimiser(self, model: nn.Module) -> torch.optim.Optimizer:
        groups: dict[str, list[Tensor]] = {"lr": [], "matrix_lr": [], "settings_lr": []}
        for name, parameter in model.named_parameters():
            hidden = self.matrix_lr is not None and parameter.ndim > 1 and min(parameter.shape[:2]) >= NARROWEST_MATRIX
            kind = "settings_lr" if "network" not in name else "matrix_lr" if hidden else "lr"
            groups[kind].append(parameter)
        return MuonAdam(
            [{"params": params, "kind": kind} for kind, params in groups.items() if params], self.weight_decay
        )

    def set_rates(self, optimiser: torch.optim.Optimizer, step: int) -> None:
        """The schedule is a function of the step alone, so it has no state to resume."""
        share = min(1.0, (step + 1) / max(self.warmup_steps, 1))
        if self.total_steps > 0:
            share = max(0.0, min(share, (1 - step / self.total_steps) / self.decay_share))
        for group in optimiser.param_groups:
            group["lr"] = share * getattr(self, group["kind"])


class MuonAdam(torch.optim.Adam):
    """Muon (Jordan et al. 2024) for the group of kind "matrix_lr", and Adam for the others.

    `torch.optim.Muon` takes no convolutions, and Lightning steps a single optimiser.
    """

    def __init__(self, groups: list[dict[str, Any]], matrix_decay: float) -> None:
        super().__init__(groups, betas=(0.9, 0.99))
        for group in self.param_groups:
            group["matrix_decay"] = matrix_decay

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        with torch.enable_grad():
            loss = None if closure is None else closure()
        every_group = self.param_groups
        self.param_groups = [group for group in every_group if group["kind"] != "matrix_lr"]
        try:
            super().step()
        finally:
            self.param_groups = every_group
        for group in every_group:
            if group["kind"] == "matrix_lr":
                self._muon(group)
        return loss

    @torch.no_grad()
    def _muon(self, group: dict[str, Any]) -> None:
        for weight in group["params"]:
            if weight.grad is None:
                continue
            # Adam's loader expects a step count in every state.
            state = self.state[weight] = self.state[weight] or {
                "step": torch.zeros(()),
                "momentum": torch.zeros_like(weight),
            }
            momentum = state["momentum"].lerp_(weight.grad, 1 - MOMENTUM)
            update = _orthogonalised(weight.grad.lerp(momentum, MOMENTUM).flatten(1))
            weight.mul_(1 - group["lr"] * group["matrix_decay"]).sub_(update.reshape(weight.shape), alpha=group["lr"])


def _orthogonalised(matrix: Tensor) -> Tensor:
    """The matrix with its singular values brought near 1."""
    if len(matrix) > matrix.shape[1]:
        return _orthogonalised(matrix.T).T
    a, b, c = NEWTON_SCHULZ
    x = matrix / matrix.norm().clamp_min(1e-20)
    for _ in range(5):
        gram = x @ x.T
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=b, alpha=c), x, beta=a)
    return x
