"""A training run, from its config to its folder."""

from pathlib import Path
from typing import Any

import torch
from lightning.pytorch.utilities import rank_zero_only

from recon.checkpoint import load_weights, read_checkpoint, read_content
from recon.config import Config, build, build_method
from recon.errors import ReconError
from recon.files.atomic import remove_leftovers
from recon.training.assembly import build_data, build_simulator, build_trainer, record_run
from recon.training.callbacks import BestAndLast, SamplePictures
from recon.training.data import collate
from recon.training.interruption import Interrupted, SaveOnSignal
from recon.training.logger import CSVLog
from recon.training.optimiser import Optimisation
from recon.training.tracking import tracking

# A folder continues its run only if these are the same.
IDENTITY = ("seed", "method", "physics", "noise", "module")


def fit(config: Config) -> float:
    """Train, or go on training, and return the best validation PSNR."""
    folder = Path(config["output_dir"])
    data = build_data(config)
    torch.manual_seed(config["seed"])
    model = build_method(config["method"])
    if not any(parameter.requires_grad for parameter in model.parameters()):
        raise ReconError(f"The method {config['method']['name']} has nothing to train. Use `recon evaluate`.")
    saving = BestAndLast(folder / "checkpoints")
    resume = _resume_from(config, saving.last)
    if resume is None and config["init"] is not None:
        _initialise(model, config)
    optimisation = build({"_target_": f"{Optimisation.__module__}.Optimisation", **config["optimizer"]})
    module = build(
        config["module"],
        model=model,
        simulator=build_simulator(config),
        optimisation=optimisation,
        config=config,
    )
    module.check(collate([data.patches()[0]]))

    interruption = SaveOnSignal(saving.last)
    callbacks = [saving, interruption, SamplePictures(folder / "samples")]
    trainer = build_trainer(config, callbacks, logger=[CSVLog(folder)])
    if trainer.is_global_zero:
        record_run(config)
        remove_leftovers(saving.last.parent)
    try:
        with tracking(trainer, config):
            trainer.fit(module, data, ckpt_path=resume, weights_only=True)
    except Interrupted as stop:
        if trainer.is_global_zero:
            print(
                f"Stopped at step {trainer.global_step}. To continue, repeat the command with output_dir={folder}",
                flush=True,
            )
        interruption.requeue(stop)
    finally:
        interruption.restore_handlers()
    if trainer.is_global_zero:
        print(f"Best validation PSNR: {saving.best_psnr:.2f} dB, after {trainer.global_step} steps of training.")
        print(f"Best checkpoint: {saving.best}")
    return saving.best_psnr


def _resume_from(config: Config, own: Path) -> Path | None:
    """The folder's own last checkpoint comes first: a restarted job must not go back to `resume`."""
    if own.exists():
        path = own
    elif config["resume"] is not None:
        path = Path(config["resume"]).expanduser()
        path = path / "checkpoints" / "last.ckpt" if path.is_dir() else path
    else:
        return None
    content = read_content(path)
    if "optimizer_states" not in content:
        raise ReconError(f"{path} holds weights alone. Resume from last.ckpt, or start from these with init=.")
    changed = [key for key in IDENTITY if content["config"].get(key) != config[key]]
    if changed:
        raise ReconError(
            f"{path} belongs to a run with another {changed[0]}. Repeat that run's settings to continue it, "
            "or choose a new output_dir (with init= to start from its weights)."
        )
    rank_zero_only(print)(f"Resuming from step {content['global_step']} of {path}")
    return path


def _initialise(model: Any, config: Config) -> None:
    checkpoint = read_checkpoint(config["init"], trust=config["trust"])
    same_method = checkpoint.method.get("name") == config["method"]["name"]
    load_weights(model, checkpoint, network_only=not same_method, remedy="Set init=null to train from scratch.")
