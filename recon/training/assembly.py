"""The Lightning objects that a run's config describes."""

import inspect
import logging
import os
import platform
import sys
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, fields
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import torch
import yaml
from hydra.utils import get_object
from lightning import Callback, Trainer
from lightning.pytorch.callbacks import ProgressBar, TQDMProgressBar
from lightning.pytorch.plugins.environments import LightningEnvironment, SLURMEnvironment
from lightning.pytorch.strategies import DDPStrategy
from lightning.pytorch.utilities import rank_zero_only
from torch import Tensor
from torch.utils.data import Dataset

from recon.data.measured import Measured
from recon.data.sources import PairedSource, Source
from recon.errors import ReconError
from recon.evaluation.added import AddedMetric
from recon.evaluation.compare import METRICS
from recon.evaluation.runs import NO_SCORES
from recon.files.atomic import write_json, write_text
from recon.files.locks import owning
from recon.models.config import Config, arguments_of, build, build_physics, literal
from recon.models.restorers import noise_request
from recon.networks.precision import has_bfloat16
from recon.physics.simulation import Simulator
from recon.training.callbacks import AtomicCheckpointIO, ProgressLines
from recon.training.datamodule import ImageData
from recon.training.optimiser import Optimisation

RECORDED_PACKAGES = (
    "recon-imaging",
    "torch",
    "torchvision",
    "lightning",
    "deepinv",
    "hydra-core",
    "numpy",
    "scipy",
)
NEEDLESS_ADVICE = (
    "many workers",
    "LeafSpec",
    "sync_dist",
    "logging interval",
    "in eval mode",
    "epoch ended",
    "`srun`",
    "DistributedSampler",
    "exists and is not empty",
    "broadcast_buffers",
)
SPECIAL_STEPS = 2**32 - 16  # from here on, Slurm's step numbers stand for a batch script or an interactive shell
FIXED_BY_DEFAULT = {
    "enable_model_summary": False,
    "num_sanity_val_steps": 0,
    "use_distributed_sampler": False,  # the DataModule shares out the images itself
    "inference_mode": False,  # some of deepinv's adjoints are taken by autograd
}


LOADING_KEYS = frozenset(arguments_of("recon.training.ImageData")[0])


def build_source(config: Config) -> Source:
    """`data` holds the source's keys and the DataModule's side by side."""
    node = {key: value for key, value in config["data"].items() if key not in LOADING_KEYS}
    kind = get_object(node["_target_"]) if arguments_of(node["_target_"]) else None
    if isinstance(kind, type) and issubclass(kind, Dataset):
        raise ReconError(f"{kind.__name__} is a Dataset. Use data=measured data.dataset._target_={node['_target_']}")
    if isinstance(kind, type) and issubclass(kind, Measured):
        return build(node, physics=build_physics(config["physics"]), noise=noise_request(config["noise"]))
    return build(node)


def build_data(config: Config, source: Source) -> ImageData:
    if not isinstance(config["seed"], int) or config["seed"] < 0:
        raise ReconError(f"seed must be a whole number, 0 or more, not {config['seed']!r}.")
    return ImageData(source, config["seed"], **{k: v for k, v in config["data"].items() if k in LOADING_KEYS})


def build_simulator(config: Config, source: Source) -> Simulator | None:
    if isinstance(source, PairedSource):
        return None
    if "_target_" not in config["noise"]:
        raise ReconError("noise=auto is for `recon restore` and data=measured. Name the noise to simulate.")
    return Simulator(build_physics(config["physics"]), build(config["noise"]))


def build_loss(node: Config) -> Callable[..., Tensor]:
    """A class is made, and a function is kept to be called."""
    arguments_of(node["_target_"])
    made = get_object(node["_target_"])
    return build(node) if inspect.isclass(made) else partial(made, **{k: v for k, v in node.items() if k[0] != "_"})


def build_metrics(config: Config) -> list[AddedMetric]:
    metrics = []
    for name, node in (config.get("metrics") or {}).items():
        if node is None:
            continue
        if not (isinstance(node, dict) and "_target_" in node):
            raise ReconError(f"metrics.{name} names no class or function. Write +metrics.NAME._target_=CLASS.")
        if name in (*METRICS, *NO_SCORES, "weight", "sigma"):
            raise ReconError(f"'{name}' is one of recon's own figures. Give the metric another name.")
        made = build_loss({key: value for key, value in node.items() if key != "higher_is_better"})
        metrics.append(AddedMetric(name, made, node.get("higher_is_better")))
    return metrics


def build_optimisation(config: Config, monitor: tuple[str, str]) -> Optimisation:
    """`optimizer` holds the keys of `Optimisation` and those of the torch optimiser side by side."""
    known = {field.name for field in fields(Optimisation)}
    node, schedule = config["optimizer"], _monitoring(config["scheduler"] or {}, monitor)
    if schedule.get("T_max") == -1:
        raise ReconError("This schedule needs to know the run's length. Set trainer.max_steps.")
    defaults: Config = {"weight_decay": None, "interval": schedule.pop("interval", "step")}
    return Optimisation(
        **defaults | {k: node[k] for k in known & node.keys()},
        optimizer=_Factory({key: value for key, value in node.items() if key not in known}),
        scheduler=_Factory(schedule) if schedule else None,
    )


@dataclass(frozen=True)
class _Factory:
    """Like a partial, with the errors of `build`."""

    node: Config

    @property
    def func(self) -> object:
        return get_object(self.node["_target_"])

    def __call__(self, first: object, **arguments: Any) -> Any:
        return build(self.node, **{arguments_of(self.node["_target_"])[0][0]: first}, **arguments)


def build_callbacks(config: Config, monitor: tuple[str, str]) -> list[Callback]:
    return [build(_monitoring(node, monitor)) for node in members(config["callbacks"], Callback)]


def _monitoring(node: Config, monitor: tuple[str, str]) -> Config:
    return node | {
        key: value for key, value in zip(("monitor", "mode"), monitor, strict=True) if node.get(key) == "auto"
    }


def members(node: Config | None, kind: type) -> list[Config]:
    """The configs in a group that holds several: the node itself if it names a class, and each child of `kind`."""

    def is_member(child: object) -> bool:
        target = child.get("_target_") if isinstance(child, dict) else None
        made = get_object(target) if target and arguments_of(target) else None
        return target is not None and ("_target_" not in whole or (isinstance(made, type) and issubclass(made, kind)))

    whole = node or {}
    settings = {key: value for key, value in whole.items() if not is_member(value)}
    if "_target_" not in settings and (strays := [key for key, value in settings.items() if value is not None]):
        raise ReconError(f"The {kind.__name__.lower()} setting '{strays[0]}' belongs to no class. Give it a _target_.")
    return [settings] * ("_target_" in settings) + [value for key, value in whole.items() if key not in settings]


def build_trainer(config: Config, callbacks: list[Callback], **objects: Any) -> Trainer:
    logging.getLogger("lightning.pytorch").setLevel(logging.WARNING)
    logging.getLogger("lightning.fabric").setLevel(logging.WARNING)
    for advice in NEEDLESS_ADVICE:
        warnings.filterwarnings("ignore", f".*{advice}", module="lightning")
    options: Config = FIXED_BY_DEFAULT | config["trainer"]
    if options["accelerator"] in ("gpu", "cuda") and not torch.cuda.is_available():
        raise ReconError("This trainer needs a GPU, and PyTorch finds none. Use trainer=cpu.")
    if options["accelerator"] == "auto":  # not Apple's MPS, which has no float64 for the energies
        options["accelerator"] = "gpu" if torch.cuda.is_available() else "cpu"
        if options["accelerator"] == "cpu":
            rank_zero_only(print)("PyTorch finds no GPU, so this runs on the CPU.", flush=True)
    if options["precision"] == "auto":
        device_type = "cuda" if options["accelerator"] != "cpu" and torch.cuda.is_available() else "cpu"
        options["precision"] = "bf16-mixed" if has_bfloat16(device_type) else "32-true"
    if str(options["precision"]) in ("16-true", "bf16-true"):
        raise ReconError("The solvers need float32. Use trainer.precision=bf16-mixed, which lowers only the networks.")
    if options.get("strategy") == "ddp":
        # Processes validate different numbers of images, so a forward pass must not communicate.
        options["strategy"] = DDPStrategy(broadcast_buffers=False)
    has_own_bar = any(isinstance(callback, ProgressBar) for callback in callbacks)
    options["enable_progress_bar"] = options.get("enable_progress_bar", sys.stdout.isatty() or has_own_bar)
    if not has_own_bar:
        callbacks = [*callbacks, TQDMProgressBar() if options["enable_progress_bar"] else ProgressLines()]
    plugins: list[Any] = [AtomicCheckpointIO()]
    if "TORCHELASTIC_RUN_ID" not in os.environ:
        if started_by_slurm(options) and "SLURM_NTASKS_PER_NODE" not in os.environ:
            raise ReconError(
                "Lightning needs to know the tasks on each node. Give srun --ntasks-per-node, not --ntasks."
            )
        plugins.append(SLURMEnvironment(auto_requeue=False) if started_by_slurm(options) else LightningEnvironment())
    try:
        return Trainer(
            **options, **objects, callbacks=callbacks, plugins=plugins, default_root_dir=config["output_dir"]
        )
    except Exception as error:  # Lightning checks its arguments with several kinds of error
        raise ReconError(f"The trainer settings are not valid: {error}") from error


def started_by_slurm(trainer: Config) -> bool:
    """Whether this is one of several tasks that `srun` started, and no shell that only holds their places."""
    tasks, step = int(os.environ.get("SLURM_NTASKS", 1)), os.environ.get("SLURM_STEP_ID", "")
    if tasks == 1 or not step.isdigit() or int(step) >= SPECIAL_STEPS or "SLURM_PTY_PORT" in os.environ:
        return False
    is_distributed = trainer["devices"] != 1 or trainer.get("num_nodes", 1) > 1
    return SLURMEnvironment.detect() or (is_distributed and os.environ.get("SLURM_STEP_NUM_TASKS") == str(tasks))


def owning_run(trainer: Trainer, folder: Path) -> AbstractContextManager[None]:
    """Only a run's first process writes to its folder."""
    return owning(folder / "run", folder) if trainer.is_global_zero else nullcontext()


def record_run(config: Config) -> None:
    """Leave the resolved config, with its seed, and the package versions in the run's folder."""
    folder = Path(config["output_dir"])
    write_text(folder / "config.yaml", yaml.safe_dump(literal(config), sort_keys=False, allow_unicode=True))
    versions = {name: next((d.version for d in metadata.distributions(name=name)), None) for name in RECORDED_PACKAGES}
    write_json(folder / "versions.json", {"python": platform.python_version(), **versions})
