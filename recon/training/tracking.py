"""The loggers that a run's config adds to its CSV file: Weights & Biases, TensorBoard or any other of Lightning's."""

import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path

from lightning import Trainer
from lightning.pytorch.loggers import Logger, WandbLogger

from recon.errors import ReconError
from recon.files.atomic import write_text
from recon.models.config import Config, build
from recon.training.assembly import members
from recon.training.interruption import Interrupted


@contextmanager
def tracking(trainer: Trainer, config: Config) -> Iterator[None]:
    """Adds the loggers for the length of the block. Only the first process logs."""
    with ExitStack() as stack:
        for node in members(config.get("logger"), Logger) if trainer.is_global_zero else ():
            is_wandb = node["_target_"].endswith("WandbLogger")
            logger = stack.enter_context(wandb_run(node, config)) if is_wandb else _logger(node, config)
            trainer.loggers = [*trainer.loggers, logger]
            logger.log_hyperparams(config)
        yield


def _logger(node: Config, config: Config) -> Logger:
    if node["_target_"].endswith("TensorBoardLogger") and not any(map(find_spec, ("tensorboard", "tensorboardX"))):
        raise ReconError("logger=tensorboard needs TensorBoard. Run: pip install tensorboard")
    return build(node | {"save_dir": config["output_dir"]} if node.get("save_dir", "") is None else node)


@contextmanager
def wandb_run(node: Config, config: Config, id_name: str = "wandb_id.txt") -> Iterator[WandbLogger]:
    import wandb

    # The folder keeps the run's id, so a requeued job goes on in the same run.
    folder = Path(config["output_dir"])
    id_file = folder / id_name
    if not id_file.exists():
        write_text(id_file, secrets.token_hex(8))
    identity = {"id": id_file.read_text().strip(), "resume": "allow", "save_dir": str(folder)}
    sweep = config.get("sweep")
    defaults = {"name": folder.name if sweep is None else f"{sweep}/{folder.name}", "group": sweep}
    logger = build(defaults | identity | {key: value for key, value in node.items() if value is not None})
    try:
        run = logger.experiment
    except wandb.Error as error:
        raise ReconError(
            f"Weights & Biases did not start: {error} Run `wandb login`, or pass logger.offline=true."
        ) from error
    status = 1
    try:
        yield logger
        if (best := folder / "checkpoints" / "best.ckpt").exists():
            run.log_artifact(str(best), name=f"model-{run.id}", type="model", aliases=["best"])
        status = 0
    except Interrupted:
        run.mark_preempting()
        raise
    finally:
        run.finish(status)  # or the next run of a sweep would log into this one
