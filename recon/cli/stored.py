"""The choices that a checkpoint makes for `evaluate` and `restore`, unless the user has made them."""

import math
import warnings
from typing import TYPE_CHECKING, Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from recon.models.config import Config, choice_for, composed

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
    return overrides + ["data.channels=3"] * (is_colour and OmegaConf.select(config, "data.channels") in (1, 3))


def _problem(config: DictConfig, checkpoint: "Checkpoint", groups: list[str], is_named: bool) -> list[str]:
    """Measurements meet what was stated of the checkpoint's own, and simulations what it was trained on."""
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
        node = checkpoint.vetted(group)
        if simulates and name and not (checkpoint.is_of_measured_data and group == "physics"):
            node = _at_one_level(checkpoint, group, name, node)
        if node is None:
            overrides.append(f"{group}={name}")
        else:
            overrides.append(offer(group, node))
            vet_composed(checkpoint, overrides[-1], ("recon.physics",))
    return overrides


def _at_one_level(checkpoint: "Checkpoint", group: str, name: str, node: Config) -> Config | None:
    """Its own settings, with one value for each that training drew; None if that is just the choice `name`."""
    from recon.models.trust import held

    if checkpoint.is_of_measured_data:
        return None  # its levels are in its files' units
    usual = composed("evaluate", f"{group}={name}")[group]
    node.pop("uniform", None)  # it says how a range is drawn from
    for key, value in node.items():
        is_lost = value == held(checkpoint.path, key) and f"physics.{key}" not in checkpoint.arrays
        if is_lost:
            warnings.warn(
                f"{checkpoint.path} holds no copy of its {key}, so {usual.get(key)} is used. Give physics.{key}=FILE.",
                stacklevel=1,
            )
        if is_lost or (key == "kernel" and str(value).partition(":")[0] == "random"):
            node[key] = usual.get(key) or "gaussian:1.2"
        elif group == "noise" and isinstance(value, list) and isinstance(level := usual.get(key), int | float):
            low, high = value
            node[key] = level if low <= level <= high else float(f"{math.sqrt(low * high) or high / 2:.2g}")
    return None if usual | node == usual else usual | node
