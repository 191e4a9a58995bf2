"""A model that was put together in Python, as a checkpoint: `recon.save`."""

import inspect
from os import PathLike

from torch import nn

from recon.errors import ReconError
from recon.files.paths import user_path
from recon.methods.foreign import as_method
from recon.models.checkpoint import FORMAT_VERSION, PREFIX, write_checkpoint
from recon.models.config import build_method
from recon.models.description import described_method
from recon.models.loading import private_randomness


def save(model: nn.Module, path: str | PathLike[str]) -> None:
    """Write a checkpoint that `recon.load`, `checkpoint=` and `init=` open. One that would not open is not written.

    A class that is not recon's is stored by its name or as a pickle, and then opens with `trust=True`. One that holds
    a lambda, as deepinv's optimisers do, needs the same version of Python.

    Args:
        model: A method, with its settings and weights as they now are; or a deepinv `Reconstructor` or denoiser.
        path: The file to write, or to replace.
    """
    if not isinstance(model, nn.Module):
        raise ReconError(f"recon.save takes a model and then a path, not a {type(model).__name__} first.")
    method = as_method(model)
    config, weights = described_method(method), {k: v.detach().cpu() for k, v in method.state_dict().items()}
    try:
        with private_randomness():
            twin = build_method(config)
        twin.load_state_dict(weights)
    except (ReconError, RuntimeError) as error:
        raise ReconError(
            f"This model could not be built again ({str(error).splitlines()[0][:200]}), so nothing was written. "
            "Define its classes at the top of a module, and pass each part as an argument."
        ) from error
    for name in inspect.signature(type(method).__init__).parameters:  # a number may have been set since
        if type(value := getattr(method, name, None)) in (bool, int, float) and value != getattr(twin, name, None):
            config[name] = value
    colours = getattr(getattr(method, "network", None), "_colour_twin", None)
    checkpoint = {
        "format_version": FORMAT_VERSION,
        "config": {"method": config} | ({"colour_twin": colours.name} if colours else {}),
        "state_dict": {PREFIX + key: value for key, value in weights.items()},
        "learned_physics": getattr(method, "learned_physics", {}),
    }
    checkpoint |= {"deviation_factor": float(method.deviation_factor)} if method.deviation_factor else {}
    write_checkpoint(checkpoint, user_path(path))
