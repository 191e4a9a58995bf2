"""Learned image reconstruction. `recon.load(name)` gives a model to call as `model(y, physics)`."""

from importlib import import_module
from typing import Any

from recon.errors import ConvergenceWarning, ReconError

__all__ = ["ConvergenceWarning", "ReconError", "load"]
__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    # Deferred, so that `recon --help` does not wait for torch.
    if name == "load":
        return import_module("recon.loading").load
    raise AttributeError(f"module 'recon' has no attribute {name!r}")
