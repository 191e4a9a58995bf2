"""Learned image reconstruction.

`recon.restore(image, psf=…)` restores an image. `recon.load(name)` gives a model to call as `model(y, physics)`.
"""

from importlib import import_module
from typing import Any

from recon.errors import ConvergenceWarning, ReconError

__all__ = ["ConvergenceWarning", "ReconError", "calibrate", "compare", "diagnose", "export", "load", "restore", "save"]
__version__ = "0.2.0"
_HOMES = {
    "calibrate": "evaluation.calibration",
    "compare": "jobs.comparing",
    "diagnose": "evaluation.diagnosis",
    "export": "models.exporting",
    "load": "models.loading",
    "restore": "api",
    "save": "models.saving",
}
_PACKAGES = (
    "bayes",
    "evaluation",
    "files",
    "losses",
    "methods",
    "networks",
    "physics",
    "priors",
    "solvers",
    "steps",
    "training",
)


def __getattr__(name: str) -> Any:
    # Deferred, so that `recon --help` does not wait for torch.
    if name in _HOMES:
        return getattr(import_module(f"recon.{_HOMES[name]}"), name)
    if name in _PACKAGES:
        return import_module(f"recon.{name}")
    raise AttributeError(f"module 'recon' has no attribute {name!r}")
