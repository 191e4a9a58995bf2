"""Learned image reconstruction.

`recon.restore(image, psf=…)` restores an image. `recon.load(name)` gives a model to call as `model(y, physics)`.
"""

from importlib import import_module
from typing import Any

from recon.errors import ConvergenceWarning, ReconError

__all__ = ["ConvergenceWarning", "ReconError", "load", "restore"]
__version__ = "0.2.0"


def __getattr__(name: str) -> Any:
    # Deferred, so that `recon --help` does not wait for torch.
    if name == "load":
        return import_module("recon.models.loading").load
    if name == "restore":
        return import_module("recon.api").restore
    raise AttributeError(f"module 'recon' has no attribute {name!r}")
