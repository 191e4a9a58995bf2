"""The choices that a checkpoint makes for `evaluate` and `restore`, unless the user has made them."""

from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from recon.config import choice_for

PROBLEM = ("physics", "noise")


def checkpoint_choices(config: DictConfig, typed: set[str], default_method: str | None) -> list[str]:
    """Overrides for the checkpoint's method, physics and noise. Without a checkpoint, for `default_method`."""
    runtime: Any = config.hydra if "hydra" in config else HydraConfig.get()
    if "method" not in runtime.runtime.choices:
        return []  # a saved config, which spells everything out
    chosen = runtime.runtime.choices["method"]
    if config.checkpoint is None:
        return [f"method={default_method}"] * (default_method is not None)
    from recon.checkpoint import read_checkpoint, vet
    from recon.loading import STORED, offer, stored_method

    checkpoint = read_checkpoint(str(config.checkpoint), trust=config.trust is True)
    overrides = stored_method(checkpoint, None if chosen in (None, STORED) else config.method)
    is_measured = "data" not in config or config.data._target_ == "recon.training.Measured"
    if is_measured and not checkpoint.is_of_measured_data:
        return overrides
    if "method" in typed and chosen != "auto" and not is_measured:
        return overrides
    for group in PROBLEM:
        node = checkpoint.config.get(group)
        if (
            not isinstance(node, dict)
            or {group, f"{group}._target_"} & typed
            or runtime.job.config_name not in ("evaluate", "restore")
        ):
            continue
        name = choice_for(group, node.get("_target_"))
        name = "poisson_gaussian" if name == "poisson" and node.get("sigma") else name
        if (
            not is_measured
            and (name or "_target_" not in node)
            and not (checkpoint.is_of_measured_data and group == "physics")
        ):
            overrides.append(f"{group}={name or 'gaussian'}")  # the same kind, at fixed levels
            continue
        if config.trust is not True:
            vet(node, checkpoint.path, ("recon.physics",))
        overrides.append(offer(group, node))
    channels = OmegaConf.select(config, "data.channels")
    if channels == 1 and checkpoint.config.get("data", {}).get("channels") == 3 and "data.channels" not in typed:
        overrides.append("data.channels=3")
    return overrides
