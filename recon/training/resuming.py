"""Whether a run continues an earlier one, and whether it may."""

from pathlib import Path
from typing import NamedTuple

from lightning.pytorch.utilities import rank_zero_only

from recon.errors import OccupiedError, ReconError
from recon.evaluation.runs import flattened
from recon.files.paths import user_path
from recon.models.checkpoint import read_content
from recon.models.config import Config, read_choice

# What a config of the first release leaves unsaid.
FIRST_RELEASE = {
    "loss": {"_target_": "recon.losses.RMSE"},
    "optimizer": {"_target_": "recon.training.MuonAdam"},
    "scheduler": {},
    "callbacks": {},
    "allow_changes": False,
    "validate_first": False,
}
UNSAID = {"data.augment": True, "data.scale": "auto", "trainer.accumulate_grad_batches": 1}
FIXED = ("method.", "module._target_", "optimizer._target_")  # the stored state has no meaning for others
SCORED = ("data.", "files", "physics.", "noise.", "loss.")  # with others, earlier scores no longer compare
MEANINGFUL = (*FIXED, *SCORED, "seed", "init", "module.", "optimizer.", "scheduler.", "trainer.accumulate_grad_batches")
FREE = ("optimizer.total_steps", "scheduler.T_max", "data.workers", "data.test_", "data.steps_per_epoch")
OWN_TO_A_FOLDER = (
    "data.",
    "files",
    "optimizer.",
    "scheduler.",
    "loss.",
    "init",
    "trainer.",
)  # `resume=` may change them
# Methods whose defaults have changed since a release, each with a key that its configs lacked until then.
RENEWED = dict.fromkeys(("de_prox", "de_admm"), "warm_steps") | {
    "pnp_convergent": "solver.memory",
    "jpmap_patches": "eliminate",
    "learned_tv": "weight.bandwidth_exponent",
}


class Resumption(NamedTuple):
    path: Path | None = None
    comparable: bool = True  # whether the earlier best score still counts


def completed(config: Config) -> Config:
    """With what a config saved by an earlier release, or one with a group deleted, leaves out."""
    config = FIRST_RELEASE | {"logger": {}, "init": None, "resume": None} | config
    return config | {"optimizer": FIRST_RELEASE["optimizer"] | config["optimizer"]}  # type: ignore[operator]


def as_begun(config: Config, last: Path) -> Config:
    """A run that an earlier release began goes on with that release's defaults for its method."""
    method, path = config["method"], last if last.exists() else _named(config)
    if (name := method.get("name")) not in RENEWED or path is None:
        return config
    stored, today = read_content(path).get("config", {}).get("method", {}), read_choice("method", name)
    if stored.get("name") != name or RENEWED[name] in flattened(stored):
        return config
    given = {key: value for key, value in method.items() if value != today.get(key)}
    return config | {"method": {key: stored[key] for key in method if key in stored} | given}


def _named(config: Config) -> Path | None:
    if config.get("resume") is None:
        return None
    path = user_path(config["resume"])
    return path / "checkpoints" / "last.ckpt" if path.is_dir() else path


def resumption(config: Config, last: Path) -> Resumption:
    """The folder's own last checkpoint comes first: a restarted job must not go back to `resume`."""
    if last.exists():
        path = last
    elif (best := last.with_name("best.ckpt")).exists() and read_content(best).get("global_step") != 0:
        raise OccupiedError(
            f"{best} holds trained weights, and no last.ckpt is there to go on from. "
            "Choose a new output_dir (with init= to start from those weights)."
        )
    elif (last.parents[1] / "summary.json").exists():
        raise OccupiedError(f"{last.parents[1]} holds an evaluation, whose scores this would replace. Choose another.")
    elif named := _named(config):
        path = named
    else:
        return Resumption()
    content = read_content(path)
    if "optimizer_states" not in content:
        raise ReconError(f"{path} holds weights alone. Resume from last.ckpt, or start from these with init=.")
    changes = _changes(completed(content["config"]), config)
    step, wanted = content["global_step"], config["trainer"].get("max_steps", -1)
    refused = [key for key in changes if key.startswith(FIXED) or not config["allow_changes"]]
    if refused := [
        key for key in refused if path == last or key.startswith(FIXED) or not key.startswith(OWN_TO_A_FOLDER)
    ]:
        told = "" if refused[0].startswith(FIXED) else ", pass allow_changes=true to go on with the new ones"
        raise OccupiedError(
            f"{path} belongs to a run with another {', '.join(f'{key} ({changes[key]})' for key in refused[:3])}. "
            f"Repeat that run's settings{told}, or choose a new output_dir (with init= to start from its weights)."
        )
    if 0 < wanted < step and not config["allow_changes"]:
        raise OccupiedError(
            f"{path} has taken {step} steps, more than trainer.max_steps={wanted}. Choose a new output_dir."
        )
    changed = "".join(f", with another {key} ({change})" for key, change in changes.items())
    rank_zero_only(print)(f"Resuming from step {step} of {path}{changed}")
    return Resumption(path, not any(key.startswith(SCORED) for key in changes))


def _changes(earlier: Config, config: Config) -> dict[str, str]:
    before, now = (UNSAID | flattened(tree) for tree in (earlier, config))
    keys = [key for key in before | now if key.startswith(MEANINGFUL) and not key.startswith(FREE)]
    keys = [key for key in keys if not _same(before.get(key), now.get(key)) and (key != "files" or key in before)]
    return {key: f"was {before.get(key)}, is {now.get(key)}" for key in keys}


def _same(a: object, b: object) -> bool:
    if isinstance(a, str) and isinstance(b, str) and a != b:
        first, second = user_path(a), user_path(b)
        return first.exists() and second.exists() and first.samefile(second)
    return a == b
