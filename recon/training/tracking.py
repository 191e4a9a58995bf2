"""The logger that a run's config adds to its CSV file: Weights & Biases, or any other of Lightning's."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lightning import Trainer
from lightning.pytorch.loggers import Logger, WandbLogger

from recon.config import Config, build
from recon.errors import ReconError
from recon.files.atomic import write_text


@contextmanager
def tracking(trainer: Trainer, config: Config) -> Iterator[None]:
    """Adds the logger for the length of the block. Only the first process logs."""
    if "_target_" not in config["logger"] or not trainer.is_global_zero:
        yield
    elif not config["logger"]["_target_"].endswith("WandbLogger"):
        _attach(trainer, build(config["logger"]), config)
        yield
    else:
        with _wandb_run(config) as logger:
            _attach(trainer, logger, config)
            yield


def _attach(trainer: Trainer, logger: Logger, config: Config) -> None:
    trainer.loggers = [*trainer.loggers, logger]
    logger.log_hyperparams(config)


@contextmanager
def _wandb_run(config: Config) -> Iterator[WandbLogger]:
    import wandb

    # The folder keeps the run's id, so a requeued job goes on in the same run.
    folder = Path(config["output_dir"])
    id_file = folder / "wandb_id.txt"
    if not id_file.exists():
        write_text(id_file, secrets.token_hex(8))
    identity = {"id": id_file.read_text().strip(), "resume": "allow", "save_dir": str(folder)}
    sweep = config.get("sweep")
    defaults = {"name": folder.name if sweep is None else f"{sweep}/{folder.name}", "group": sweep}
    logger = build(defaults | identity | {key: value for key, value in config["logger"].items() if value is not None})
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
    finally:
        run.finish(status)  # or the next run of a sweep would log into this one
