"""A training run, from its config to its folder."""

import math
import zlib
from contextlib import ExitStack
from pathlib import Path

import torch
from lightning import Callback, Trainer
from lightning.pytorch.utilities import rank_zero_only

from recon.data.items import collate
from recon.data.measured import Measured
from recon.errors import ReconError
from recon.files.atomic import remove_leftovers
from recon.models.checkpoint import read_checkpoint
from recon.models.config import Config, build, build_method
from recon.models.weights import load_physics, load_weights
from recon.networks.memory import explained_memory
from recon.training import assembly
from recon.training.adapting import decided
from recon.training.callbacks import BestCheckpoint, SamplePictures, checkpoint_callbacks
from recon.training.criterion import Criterion
from recon.training.datamodule import ImageData
from recon.training.interruption import Interrupted, SaveOnSignal
from recon.training.logger import CSVLog
from recon.training.modules import ReconstructionModule
from recon.training.resuming import as_begun, completed, resumption
from recon.training.tracking import tracking

say = rank_zero_only(print)


@explained_memory(
    "data.batch_size (trainer.accumulate_grad_batches makes up for it), data.patch_size or data.val_size; "
    "for an unrolled method, set method.checkpointing=true"
)
def fit(config: Config) -> float:
    """Train, or go on training, and return the best validation PSNR; without a truth, minus the least loss."""
    folder = Path(config["output_dir"])
    last = folder / "checkpoints" / "last.ckpt"
    config, choices, data, module = _assembled(as_begun(config, last))
    validates = config["trainer"].get("limit_val_batches") != 0
    best, saving = checkpoint_callbacks(last.parent, module.monitor if validates else None)
    interruption = SaveOnSignal(last)
    callbacks: list[Callback] = [best, saving, interruption, SamplePictures(folder / "samples")]
    callbacks += assembly.build_callbacks(config, module.monitor)
    trainer = assembly.build_trainer(config, callbacks, logger=[CSVLog(folder)])
    try:
        with ExitStack() as stack:
            stack.enter_context(assembly.owning_run(trainer, folder))
            resume, best.comparable = resumption(config, last)
            if resume is None:
                _initialise(module, config)
            module.check(collate([data.patches()[0]]))
            for line in filter(None, [data.source.describe(), *choices, module.optimisation.rates(module.trained)]):
                say(line, flush=True)
            stack.enter_context(tracking(trainer, config))
            if trainer.is_global_zero:
                for place in (folder, last.parent, folder / "samples"):
                    remove_leftovers(place)
                assembly.record_run(config)
            if config["validate_first"] and validates and resume is None:
                _keep_start(trainer, module, data, best)
            trainer.fit(module, data, ckpt_path=resume, weights_only=True)
    except Interrupted as stop:
        say(
            f"Stopped at step {trainer.global_step}. To continue, repeat the command with output_dir={folder}",
            flush=True,
        )
        interruption.requeue(stop)
    finally:
        interruption.restore_handlers()
    for name, value in module.learned_physics.values().items() if module.learned_physics else ():
        say(
            f"The physics's {name} ended at {value.item():.6g}."
            if value.numel() == 1
            else f"The physics's {name} was learned."
        )
    return _announce(trainer, best, last)


def check(config: Config) -> None:
    """Raise now what a run would raise before its first solve. It needs no GPU, and writes nothing."""
    config, _, data, module = _assembled(config)
    _initialise(module, config)
    assembly.build_callbacks(config, module.monitor)
    data.patches()[0]


def _assembled(config: Config) -> tuple[Config, list[str], ImageData, ReconstructionModule]:
    source = assembly.build_source(config)
    config, choices = decided(completed(config), source)
    if isinstance(source, Measured):
        config["data"]["scale"] = source.white  # so that the checkpoint can restore files in these units
    names = source.names("train")
    config["files"] = f"{len(names)} named {zlib.crc32(' '.join(names).encode(errors='surrogateescape')):08x}"
    data = assembly.build_data(config, source)
    return config, choices, data, _module(config, data)


def _initialise(module: ReconstructionModule, config: Config) -> None:
    if config["init"] is not None:
        start = read_checkpoint(config["init"], trust=config["trust"])
        load_weights(
            module.model, config["method"], start, remedy="Set init=null to train from scratch.", to_train=True
        )
        load_physics(module.learned_physics, config["physics"], start)


def _module(config: Config, data: ImageData) -> ReconstructionModule:
    if "_target_" not in config["method"]:
        raise ReconError(f"method={config['method']['name']} cannot be trained. Choose an experiment.")
    torch.manual_seed(config["seed"])
    model = build_method(config["method"])
    module = build(
        config["module"], model=model, simulator=assembly.build_simulator(config, data.source), config=config
    )
    # Set afterwards, since a user's module may not take them as arguments.
    module.use(data.source)
    if not any(parameter.requires_grad for parameter in module.parameters()):
        raise ReconError(f"The method {config['method']['name']} has nothing to train. Use `recon evaluate`.")
    module.optimisation = assembly.build_optimisation(config, module.monitor)
    module.criterion = Criterion(assembly.build_loss(config["loss"]))
    module.metrics = assembly.build_metrics(config)
    return module


def _keep_start(trainer: Trainer, module: ReconstructionModule, data: ImageData, best: BestCheckpoint) -> None:
    trainer.validate(module, data, verbose=False)
    best.beat(float(trainer.callback_metrics[module.monitor[0]]))
    best.start = best.best_model_score
    trainer.save_checkpoint(best.path, weights_only=True)


def _announce(trainer: Trainer, best: BestCheckpoint, last: Path) -> float:
    score = math.nan if best.best_model_score is None else float(best.best_model_score)
    steps = f"after {trainer.global_step} steps of training"
    if best.monitor is None or best.best_model_score is None:
        say(f"Nothing was validated, so the best weights are the last, {steps}.")
    elif best.mode == "max":
        say(f"Best validation PSNR: {score:.2f} dB, {steps}.")
    else:
        say(f"Best validation loss: {score:.5g}, {steps}.")
    if best.start is not None and score == float(best.start):
        say("Training did not beat its start, which best.ckpt keeps. Try more data, or a lower optimizer.matrix_lr.")
    say(f"Run folder: {last.parents[1]}\nBest checkpoint: {last.with_name('best.ckpt')}")
    return -math.inf if math.isnan(score) else score if best.mode == "max" else -score
