"""Filling a model from a checkpoint's weights."""

from typing import Any

from torch import Tensor, nn

from recon.errors import ReconError
from recon.models.checkpoint import Checkpoint
from recon.models.config import Config

UNTIED = "later_networks."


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
    unfit = [k for k, v in wanted.items() if not isinstance(stored.get(k), Tensor) or stored[k].shape != v.shape]
    unfit += [k for k in stored if k.startswith("network.") and k not in wanted]
    if unfit:
        theirs, ours = (_channels(config.get("network")) for config in (checkpoint.method, method))
        cause = f"at {unfit[0]}" if None in (theirs, ours) or theirs == ours else f"{theirs} channels, not {ours}"
        raise ReconError(f"The weights in {checkpoint.path} do not fit this model ({cause}). {remedy}")
    model.load_state_dict({key: stored[key] for key in wanted}, strict=False)
    for network in getattr(model, "later_networks", ()) if shares_first else ():
        network.load_state_dict(model.get_submodule("network").state_dict())


def _algorithm(method: Config) -> object:
    step = method.get("step")
    return (step if isinstance(step, dict) else method).get("_target_")


def _channels(network: Any) -> int | None:
    if not isinstance(network, dict):
        return None
    return network.get("channels") or network.get("in_channels") or _channels(network.get("denoiser"))
