"""Filling a model from a checkpoint's weights."""

from typing import Any

from torch import Tensor, nn

from recon.checkpoint import Checkpoint
from recon.config import Config
from recon.errors import ReconError


def load_weights(
    model: nn.Module, method: Config, checkpoint: Checkpoint, *, remedy: str, to_train: bool = False
) -> None:
    """Fill the model that `method` describes from a checkpoint: only its network, if that holds another method.

    `to_train` lets the layers under `network.added` keep their starting values.
    """
    stored, own = checkpoint.weights, model.state_dict()
    renamed = (
        all(method.get(k) == checkpoint.method.get(k) for k in ("_target_", "step")) and own.keys() == stored.keys()
    )
    whole = renamed or method.get("name") == checkpoint.method.get("name")
    wanted = {k: v for k, v in own.items() if k.startswith("network.") or whole}
    wanted = {k: v for k, v in wanted.items() if k in stored or not (to_train and k.startswith("network.added."))}
    unfit = [k for k, v in wanted.items() if not isinstance(stored.get(k), Tensor) or stored[k].shape != v.shape]
    unfit += [k for k in stored if k.startswith("network.") and k not in wanted]
    if unfit:
        theirs, ours = (_channels(config.get("network")) for config in (checkpoint.method, method))
        cause = f"at {unfit[0]}" if None in (theirs, ours) or theirs == ours else f"{theirs} channels, not {ours}"
        raise ReconError(f"The weights in {checkpoint.path} do not fit this model ({cause}). {remedy}")
    model.load_state_dict({key: stored[key] for key in wanted}, strict=False)


def _channels(network: Any) -> int | None:
    if not isinstance(network, dict):
        return None
    return network.get("channels") or network.get("in_channels") or _channels(network.get("denoiser"))
