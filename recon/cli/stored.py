"""The choices that a checkpoint makes for `evaluate` and `restore`, unless the user has made them."""

from typing import TYPE_CHECKING, Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from recon.models.config import choice_for

if TYPE_CHECKING:
    from recon.models.checkpoint import Checkpoint


def checkpoint_choices(config: DictConfig, typed: set[str], default_method: str | None) -> list[str]:
    """Overrides for the checkpoint's method, physics and noise. Without a checkpoint, for `default_method`."""
    hydra: Any = config.hydra if "hydra" in config else HydraConfig.get()
    if "method" not in hydra.runtime.choices:
        return []  # a saved config, which spells everything out
    if config.checkpoint is None:
        return [f"method={default_method}"] * (default_method is not None)
    from recon.cli.offers import STORED, stored_method
    from recon.models.checkpoint import read_checkpoint

    checkpoint = read_checkpoint(str(config.checkpoint), trust=config.trust is True)
    is_named = hydra.runtime.choices["method"] not in (None, STORED, "auto")
    overrides = stored_method(checkpoint, config.method if is_named else None)
    overrides = [
        word for word in overrides if not (word.startswith("method/") and {"method.network", "method/network"} & typed)
    ]
    if hydra.job.config_name in ("evaluate", "restore"):  # a user's own config has made its choices
        open_groups = [group for group in ("physics", "noise") if not {group, f"{group}._target_"} & typed]
        overrides += _problem(config, checkpoint, open_groups, is_named)
    is_colour = checkpoint.config.get("data", {}).get("channels") == 3 and "data.channels" not in typed
    return overrides + ["data.channels=3"] * (is_colour and OmegaConf.select(config, "data.channels") == 1)


def _problem(config: DictConfig, checkpoint: "Checkpoint", groups: list[str], is_named: bool) -> list[str]:
    """Measurements meet what was stated of the checkpoint's own, and simulations the kind that it was trained on."""
    from recon.cli.offers import offer, vet_composed

    simulates = "data" in config and config.data._target_ != "recon.training.Measured"
    if is_named if simulates else not checkpoint.is_of_measured_data:
        return []
    overrides = []
    for group, node in ((group, checkpoint.config[group]) for group in groups if group in checkpoint.config):
        name = choice_for(group, node["_target_"]) if "_target_" in node else "gaussian"
        name = "poisson_gaussian" if name == "poisson" and node.get("sigma") else name
        name = None if group == "physics" and checkpoint.physics_weights else name  # they belong to just that one
        if simulates and name == "mixture":
            continue  # no one kind, so the command's own
        if simulates and name and not (checkpoint.is_of_measured_data and group == "physics"):
            overrides.append(f"{group}={name}")  # at fixed levels
        else:
            overrides.append(offer(group, checkpoint.vetted(group)))
            vet_composed(checkpoint, overrides[-1], ("recon.physics",))
    return overrides
