"""Parts of a checkpoint's config as choices of Hydra's, so that the command line can change and sweep them."""

from collections.abc import Mapping
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf

from recon.models.checkpoint import Checkpoint
from recon.models.config import PARTS, Composer, Config, literal
from recon.models.loading import lends_network
from recon.models.trust import OWN_PACKAGES, vet

STORED = "_checkpoint"  # the choice, in any group, of what the checkpoint holds


def offer(group: str, node: Config) -> str:
    """Let Hydra choose `node` in `group`, and return the override that does."""
    ConfigStore.instance().store(STORED, literal(node), group.partition("@")[0])
    return f"{group}={STORED}"


def vet_composed(checkpoint: Checkpoint, choice: str, packages: tuple[str, ...] = OWN_PACKAGES) -> None:
    """Refuse a choice that `offer` gave, if what Hydra makes of it could do more than its text showed."""
    if not checkpoint.is_trusted:
        composed = OmegaConf.to_container(Composer()([f"+{choice}"]))
        assert isinstance(composed, dict)
        vet({key: node for key, node in composed.items() if key != "hydra"}, checkpoint.path, packages)


def stored_method(checkpoint: Checkpoint, method: Mapping[str, Any] | None) -> list[str]:
    """The overrides that compose a checkpoint's method, or that give its network to another `method`."""
    choice = _offered_method(checkpoint, method)
    vet_composed(checkpoint, choice)
    return [choice]


def _offered_method(checkpoint: Checkpoint, method: Mapping[str, Any] | None) -> str:
    stored = checkpoint.method
    if method is not None and lends_network(checkpoint, method):
        return offer(PARTS["network"], stored["network"])
    # Each part is a choice of its own, so that another can replace it whole.
    present = {part: stored[part] for part in PARTS if isinstance(stored.get(part), dict)}
    defaults: list[Any] = ["_self_"]
    for part, group in PARTS.items():
        if part in present:
            ConfigStore.instance().store(f"_{part}", literal(present[part]), group.partition("@")[0])
        defaults.append({group.replace("method/", "").replace("method.", ""): f"_{part}" if part in present else None})
    return offer("method", {k: v for k, v in stored.items() if k not in present} | {"defaults": defaults})
