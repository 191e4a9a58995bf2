"""The Lightning objects that a run's config describes."""

import logging
import platform
import warnings
from importlib import metadata
from pathlib import Path
from typing import Any

import torch
import yaml
from lightning import Trainer

from recon.config import Config, arguments_of, build
from recon.errors import ReconError
from recon.files.atomic import write_json, write_text
from recon.physics.simulation import Simulator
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


def build_trainer(config: Config, **objects: Any) -> Trainer:
    logging.getLogger("lightning.pytorch").setLevel(logging.WARNING)
    for advice in ("many workers", "LeafSpec", "sync_dist", "logging interval", "in eval mode", "ended"):
        warnings.filterwarnings("ignore", f".*{advice}", module="lightning")
    options: Config = FIXED_BY_DEFAULT | config["trainer"]
    if options.get("accelerator") in ("gpu", "cuda") and not torch.cuda.is_available():
        raise ReconError("This trainer needs a GPU, and PyTorch finds none. Use trainer=cpu.")
    if options.get("precision") == "auto":
        options["precision"] = "bf16-mixed" if _has_bfloat16(options.get("accelerator")) else "32-true"
    try:
        return Trainer(**options, **objects, default_root_dir=config["output_dir"])
    except Exception as error:  # Lightning checks its arguments with several kinds of error
        raise ReconError(f"The trainer settings are not valid: {error}") from error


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
