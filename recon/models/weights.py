"""Filling a model from a checkpoint's weights."""

import warnings
from typing import Any

from torch import Tensor, nn

from recon.errors import ReconError
from recon.models.checkpoint import Checkpoint
from recon.models.config import LEARN, Config
from recon.models.trust import held
from recon.physics.learned import LearnedPhysics

UNTIED, PARTS = "later_networks.", "parts."
SPARE = ("network.relief_logit",)  # of a frame, which has no use for it when its concavity is 0


def load_weights(
    model: nn.Module, method: Config, checkpoint: Checkpoint, *, remedy: str, to_train: bool = False
) -> None:
    """Fill the model that `method` describes from a checkpoint: only its network, if that holds another method.

    `to_train` lets the layers under `network.added` keep their starting values. Untied layers that the checkpoint lacks
    start as copies of its network.
    """
    stored, present = checkpoint.weights, model.state_dict()
    # The settings that were learned belong to the step, however it is run.
    is_alike = _algorithm(method) == _algorithm(checkpoint.method) and present.keys() == stored.keys()
    whole = is_alike or method.get("name") == checkpoint.method.get("name")
    shares_first = not (whole and any(k.startswith(UNTIED) for k in stored))
    wanted = {k: v for k, v in present.items() if k.startswith("network.") or whole}
    wanted = {k: v for k, v in wanted.items() if not (shares_first and k.startswith(UNTIED))}
    wanted = {k: v for k, v in wanted.items() if k in stored or not (to_train and k.startswith("network.added."))}
    if untrained := [k for k in present if k.startswith(PARTS) and not (k in stored and k in wanted)]:
        wanted = {k: v for k, v in wanted.items() if k not in untrained}
        if not to_train:
            warnings.warn(f"{checkpoint.path} holds no {untrained[0]}, which is therefore untrained.", stacklevel=1)
    unfit = [k for k, v in wanted.items() if not isinstance(stored.get(k), Tensor) or stored[k].shape != v.shape]
    unfit += [k for k in stored if k.startswith(("network.", *["model."] * whole)) and k not in (*wanted, *SPARE)]
    if unfit:
        theirs, ours = (_channels(config.get("network")) for config in (checkpoint.method, method))
        cause = f"at {unfit[0]}" if None in (theirs, ours) or theirs == ours else f"{theirs} channels, not {ours}"
        raise ReconError(f"The weights in {checkpoint.path} do not fit this model ({cause}). {remedy}")
    model.load_state_dict({key: stored[key] for key in wanted}, strict=False)
    for network in getattr(model, "later_networks", ()) if shares_first else ():
        network.load_state_dict(model.get_submodule("network").state_dict())


def learned_names(physics: Config, checkpoint: Checkpoint | None) -> list[str] | None:
    """`physics.learn` as the checkpoint has it, if that was trained on this physics; and else nothing."""
    return checkpoint.config["physics"].get(LEARN) if checkpoint and _has_learned(checkpoint, physics) else []


def load_physics(learned: LearnedPhysics | None, physics: Config, checkpoint: Checkpoint | None) -> None:
    if not (checkpoint and checkpoint.physics_weights):
        return
    if (
        learned
        and _has_learned(checkpoint, physics)
        and learned.state_dict().keys() == checkpoint.physics_weights.keys()
    ):
        learned.load_state_dict(checkpoint.physics_weights)
    else:
        names = ", ".join(checkpoint.learned_physics)
        warnings.warn(
            f"{checkpoint.path} learned the {names} of another physics, which is not used here.", stacklevel=1
        )


def _has_learned(checkpoint: Checkpoint, physics: Config) -> bool:
    stored = checkpoint.config.get("physics", {})
    differing = {key for key in stored | physics if stored.get(key) != physics.get(key)} - {LEARN}
    return bool(stored and checkpoint.physics_weights) and all(
        physics.get(k) == held(checkpoint.path, k) for k in differing
    )


def _algorithm(method: Config) -> object:
    step = method.get("step")
    return (step if isinstance(step, dict) else method).get("_target_")


def _channels(network: Any) -> int | None:
    if not isinstance(network, dict):
        return None
    return network.get("channels") or network.get("in_channels") or _channels(network.get("denoiser"))
