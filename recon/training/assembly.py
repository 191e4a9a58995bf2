"""The Lightning objects that a run's config describes."""

import logging
import os
import platform
import warnings
from importlib import metadata
from pathlib import Path
from typing import Any

import torch
import yaml
from lightning import Callback, Trainer
from lightning.pytorch.callbacks import TQDMProgressBar
from lightning.pytorch.plugins.environments import LightningEnvironment, SLURMEnvironment
from lightning.pytorch.strategies import DDPStrategy

from recon.config import Config, arguments_of, build
from recon.errors import ReconError
from recon.files.atomic import write_json, write_text
from recon.physics.simulation import Simulator
from recon.training.callbacks import AtomicCheckpointIO
from recon.training.data import ImageData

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
)
FIXED_BY_DEFAULT = {
    "enable_model_summary": False,
    "num_sanity_val_steps": 0,
    "use_distributed_sampler": False,  # the DataModule shares out the images itself
    "inference_mode": False,  # some of deepinv's adjoints are taken by autograd
}


def build_data(config: Config) -> ImageData:
    """`data` holds the source's keys and the DataModule's side by side."""
    loading = set(arguments_of("recon.training.ImageData")[0])
    source = build({key: value for key, value in config["data"].items() if key not in loading})
    if not isinstance(config["seed"], int) or config["seed"] < 0:
        raise ReconError(f"seed must be a whole number, 0 or more, not {config['seed']!r}.")
    return ImageData(source, config["seed"], **{k: v for k, v in config["data"].items() if k in loading})


def build_simulator(config: Config) -> Simulator:
    if "_target_" not in config["noise"]:
        raise ReconError("noise=auto only has a meaning in `recon restore`. Name the noise to simulate.")
    return Simulator(build(config["physics"]), build(config["noise"]))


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
    if options["precision"] == "auto":
        options["precision"] = "bf16-mixed" if _has_bfloat16(options["accelerator"]) else "32-true"
    if str(options["precision"]) in ("16-true", "bf16-true"):
        raise ReconError("The solvers need float32. Use trainer.precision=bf16-mixed, which lowers only the networks.")
    if options.get("strategy") == "ddp":
        # Processes validate different numbers of images, so a forward pass must not communicate.
        options["strategy"] = DDPStrategy(broadcast_buffers=False)
    if options.get("enable_progress_bar", True):
        callbacks = [*callbacks, TQDMProgressBar()]
    plugins: list[Any] = [AtomicCheckpointIO()]
    if "TORCHELASTIC_RUN_ID" not in os.environ:
        plugins.append(SLURMEnvironment(auto_requeue=False) if started_by_slurm() else LightningEnvironment())
    try:
        return Trainer(
            **options, **objects, callbacks=callbacks, plugins=plugins, default_root_dir=config["output_dir"]
        )
    except Exception as error:  # Lightning checks its arguments with several kinds of error
        raise ReconError(f"The trainer settings are not valid: {error}") from error


def started_by_slurm() -> bool:
    """Whether this is one of several tasks that `srun` started."""
    return int(os.environ.get("SLURM_NTASKS", 1)) > 1 and "SLURM_STEP_ID" in os.environ


def _has_bfloat16(accelerator: str | None) -> bool:
    """Natively: emulated bfloat16 is slower than float32."""
    if accelerator != "cpu" and torch.cuda.is_available():
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return bool(getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)())


def record_run(config: Config) -> None:
    """Leave the resolved config, with its seed, and the package versions in the run's folder."""
    folder = Path(config["output_dir"])
    write_text(folder / "config.yaml", yaml.safe_dump(config, sort_keys=False, allow_unicode=True))
    installed = {dist.name.lower(): dist.version for dist in metadata.distributions() if dist.name}
    versions = {name: installed.get(name) for name in RECORDED_PACKAGES}
    write_json(folder / "versions.json", {"python": platform.python_version(), **versions})
