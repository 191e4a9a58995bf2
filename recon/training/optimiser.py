"""The optimiser and its schedule."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn
from torch.optim.lr_scheduler import LambdaLR, LRScheduler, ReduceLROnPlateau

from recon.errors import require_number, unknown_name
from recon.methods import Method, PowerLaw
from recon.physics.learned import LearnedPhysics

INTERVALS = ("step", "epoch")
NARROWEST_MATRIX = 16
MOMENTUM = 0.95
NEWTON_SCHULZ = (3.4445, -4.775, 2.0315)


@dataclass(frozen=True)
class Optimisation:
    """How a module's parameters move.

    Args:
        lr: The learning rate of every parameter that has no rate of its own below.
        matrix_lr: That of the hidden layers of the method's `network` under `MuonAdam`, which alone reads it; None
            gives them to Adam.
        settings_lr: That of the method's own weights and step sizes.
        weight_decay: Given to the optimiser, for the network; None leaves its own default.
        clip: The largest norm of a gradient.
        warmup_steps: The default schedule rises over this many steps, and holds.
        total_steps: It reaches zero here; -1 is never.
        decay_share: It falls over this last share of the steps.
        optimizer: Makes a torch optimiser from groups of parameters; `MuonAdam` by default.
        scheduler: Makes a torch scheduler from the optimiser, in place of the default schedule.
        interval: Whether that scheduler moves with each "step" or each "epoch".
        physics_lr: That of the operator's parameters; None is `lr`.
    """

    lr: float = 2e-3
    matrix_lr: float | None = 1e-2
    settings_lr: float = 1e-2
    weight_decay: float | None = 0.05
    clip: float = 1.0
    warmup_steps: int = 30
    total_steps: int = -1
    decay_share: float = 0.7
    optimizer: Callable[..., torch.optim.Optimizer] | None = None
    scheduler: Callable[[torch.optim.Optimizer], LRScheduler] | None = None
    interval: str = "step"
    physics_lr: float | None = None

    def __post_init__(self) -> None:
        for key in ("lr", "settings_lr", "warmup_steps"):
            require_number(f"optimizer.{key}", getattr(self, key), zero=True)
        for key in ("matrix_lr", "weight_decay", "physics_lr"):
            require_number(f"optimizer.{key}", getattr(self, key) or 0, zero=True)
        for key in ("clip", "decay_share"):
            require_number(f"optimizer.{key}", getattr(self, key))
        if self.interval not in INTERVALS:
            raise unknown_name("scheduler.interval", str(self.interval), INTERVALS)

    def optimiser(self, model: nn.Module) -> torch.optim.Optimizer:
        """The optimiser, with a group of parameters for each rate.

        Args:
            model: The method that is trained.
        """
        groups = self._groups(model)
        for group in groups:
            if group["kind"] in ("settings_lr", "physics_lr"):
                group["weight_decay"] = (
                    0.0  # they are logarithms, exponents and widths, for which zero is nothing special
                )
        decay = {} if self.weight_decay is None else {"weight_decay": self.weight_decay}
        return (self.optimizer or MuonAdam)(groups, lr=self.lr, **decay)

    def rates(self, model: nn.Module) -> str:
        """A sentence on which key moves how many values.

        Args:
            model: The method that is trained.
        """
        counts = ((g, sum(p.numel() for p in g["params"] if p.requires_grad)) for g in self._groups(model))
        return (
            "Training "
            + ", ".join(f"{n:,} value{'s' * (n > 1)} at optimizer.{g['kind']}={g['lr']:g}" for g, n in counts if n)
            + "."
        )

    def _groups(self, model: nn.Module) -> list[dict[str, Any]]:
        make = self.optimizer or MuonAdam
        has_muon = getattr(make, "func", make) is MuonAdam and self.matrix_lr is not None
        settings, physics = set(), set()
        for module in model.modules():
            physics |= set(module.parameters()) if isinstance(module, LearnedPhysics) else set()
            settings |= set(module.parameters()) if isinstance(module, PowerLaw) else set()
            own = module.named_parameters(recurse=False) if isinstance(module, Method) else ()
            settings |= {p for name, p in own if p.numel() == 1 or name == "log_factors"}
        kinds: dict[str, list[Tensor]] = {"lr": [], "matrix_lr": [], "settings_lr": [], "physics_lr": []}
        for name, parameter in model.named_parameters():
            hidden = has_muon and parameter.ndim > 1 and min(parameter.shape[:2]) >= NARROWEST_MATRIX
            if parameter in physics:
                kinds["physics_lr"].append(parameter)
            elif "network" in name:
                kinds["matrix_lr" if hidden else "lr"].append(parameter)
            else:
                kinds["settings_lr" if parameter in settings else "lr"].append(parameter)
        rates = {kind: self.lr if getattr(self, kind) is None else getattr(self, kind) for kind in kinds}
        return [{"params": params, "kind": kind, "lr": rates[kind]} for kind, params in kinds.items() if params]

    def schedule(self, optimiser: torch.optim.Optimizer, step: int = 0, epoch: int = 0) -> LRScheduler:
        """The scheduler, as it stands at some point of a run.

        It is replayed instead of stored, so that a resumed run follows the settings that it has now.

        Args:
            optimiser: Whose rates it sets.
            step: The steps that the run has taken.
            epoch: The epochs that it has finished.
        """
        scheduler = self.scheduler(optimiser) if self.scheduler else LambdaLR(optimiser, self._trapezoid)
        if not isinstance(scheduler, ReduceLROnPlateau):
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # that the optimiser has not stepped
                for _ in range(step if self.interval == "step" else epoch):
                    scheduler.step()
        return scheduler

    def _trapezoid(self, step: int) -> float:
        share = min(1.0, (step + 1) / max(self.warmup_steps, 1))
        return max(0.0, min(share, (1 - step / self.total_steps) / self.decay_share)) if self.total_steps > 0 else share


class MuonAdam(torch.optim.Adam):
    """Muon (Jordan et al. 2024) for hidden layers, and Adam for the other parameters.

    `torch.optim.Muon` takes no convolutions, and orthogonalises in bfloat16, which many CPUs only emulate. Lightning
    steps a single optimiser, so the two are one.

    Args:
        groups: Groups of parameters, of which Muon takes those whose "kind" is "matrix_lr".
        lr: The rate of a group that states none.
        weight_decay: Decoupled, and for Muon's groups alone.
    """

    def __init__(self, groups: list[dict[str, Any]], lr: float = 2e-3, weight_decay: float = 0.0) -> None:
        super().__init__(groups, lr=lr, betas=(0.9, 0.99))
        for group in self.param_groups:
            group["matrix_decay"] = weight_decay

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
            # A layer that the data never reaches, such as one for volumes, must not decay.
            if weight.grad is None or not (self.state.get(weight) or weight.grad.any()):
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
