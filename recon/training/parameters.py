"""That every parameter which the loss reaches is trained, and the reverse."""

import warnings
from typing import Any

import torch
from torch import Tensor, nn

from recon.errors import ReconError
from recon.physics import PhysicsMixture

STEPS_OF_A_MIXTURE = 200  # by then it has drawn any kind that matters


class Reach:
    """Follows the graph of each training step."""

    def __init__(self) -> None:
        self.reached: set[int] = set()
        self.steps = 0

    def check(self, module: Any, loss: Tensor) -> None:
        if module._trainer is None or not module.trainer.optimizers:
            return
        found, self.steps = _parameters_behind(loss), self.steps + 1
        trained = {id(p) for o in module.trainer.optimizers for group in o.param_groups for p in group["params"]}
        criterion = module.criterion.loss
        of_loss = {id(p) for p in criterion.parameters()} if isinstance(criterion, nn.Module) else set()
        names = {id(p): name for name, p in module.named_parameters()}
        for key in found.keys() - trained - of_loss:
            raise ReconError(
                f"The parameter {names.get(key) or f'of shape {tuple(found[key].shape)}'} gets a gradient, but is in "
                f"no optimiser, so it would be neither trained nor saved. Make it a field of the step or the prior, "
                f"or an attribute of the method or the physics; or fix it with requires_grad_(False)."
            )
        if (found.keys() & of_loss) - trained - self.reached:
            warnings.warn(
                "The loss's own parameters are not trained. Fix them with requires_grad_(False).", stacklevel=1
            )
        self.reached |= found.keys() & (trained | of_loss)
        is_mixture = isinstance(getattr(module.simulator, "physics", None), PhysicsMixture)
        if module.learned_physics and loss.isfinite() and self.steps == (STEPS_OF_A_MIXTURE if is_mixture else 1):
            missed = [
                n for n, p in module.learned_physics.named_parameters() if p.requires_grad and id(p) not in self.reached
            ]
            for name in (name for name in module._names or () if any(name in other for other in missed)):
                raise ReconError(
                    f"physics.learn names '{name}', which gets no gradient. The physics must use it in each "
                    "call, in torch, and the method must have a gradient: for tv, set method.backward=implicit."
                )


def _parameters_behind(loss: Tensor) -> dict[int, Tensor]:
    found, seen, waiting = {}, set(), [loss.grad_fn]
    while waiting:
        if (node := waiting.pop()) is not None and node not in seen:
            seen.add(node)
            waiting += [following for following, _ in node.next_functions]
            if isinstance(leaf := getattr(node, "variable", None), nn.Parameter):
                found[id(leaf)] = leaf
    return found  # type: ignore[return-value]


def names_in(module: nn.Module, optimiser: torch.optim.Optimizer) -> list[str | None]:
    """Of its parameters, in the order in which its state numbers them."""
    names = {id(p): name for name, p in module.named_parameters()}
    return [names.get(id(p)) for group in optimiser.param_groups for p in group["params"]]


def migrate(checkpoint: dict[str, Any], module: nn.Module, optimiser: torch.optim.Optimizer) -> None:
    """Release 0.2.0 trained only the model's own parameters: those with "network" in their name, then the rest."""
    weights, names = checkpoint["state_dict"], names_in(module, optimiser)
    stored = [name for name, _ in module.named_parameters() if name in weights and name.startswith("model.")]
    former = [name for name in names if name in stored and "network" in name]
    former += [name for name in stored if "network" not in name]
    new = {k: v for k, v in module.state_dict().items() if k.startswith("learned_physics.") or ".parts." in k}
    checkpoint["state_dict"], (state, *_) = new | weights, checkpoint["optimizer_states"]
    sizes = [[len(group["params"]) for group in groups] for groups in (state["param_groups"], optimiser.param_groups)]
    if (former != names or sizes[0] != sizes[1]) and len(former) == sum(sizes[0]):
        state["state"] = {names.index(former[number]): moments for number, moments in state["state"].items()}
        state["param_groups"] = optimiser.state_dict()["param_groups"]
