"""From the keywords of `recon.restore` to the config that the command composes from the same keys."""

import re
from collections.abc import Iterator, Mapping
from os import PathLike
from typing import Any

import numpy as np
import torch
from deepinv.physics import ZeroNoise
from torch import Tensor

from recon.errors import ReconError
from recon.estimation.noise import NoiseRequest
from recon.methods import Method
from recon.methods.foreign import as_method
from recon.models.checkpoint import Checkpoint, read_checkpoint
from recon.models.config import PATH_KEYS, Config, composed, parsed_value, require_choice, set_key
from recon.models.loading import method_config, shipped
from recon.models.restorers import Objects
from recon.restoration.catalogue import SAFE

GROUPS = ("physics", "noise", "method")
ARRAY_KEYS = ("physics.kernel", "physics.mask")


def config_for(keywords: Mapping[str, Any], psf: Any) -> tuple[Config, Config, Objects]:
    """The config, the keys that change its method, and what is no plain value."""
    keys = {key: value for key, value in _flattened(keywords) if value is not None or key not in GROUPS}
    if psf is not None:
        if "physics.kernel" in keys or not isinstance(keys.setdefault("physics", "blur"), str):
            raise ReconError("psf is short for physics.kernel. Give one of them.")
        keys["physics.kernel"] = psf
    given = {group: keys.pop(group) for group in GROUPS if not isinstance(keys.get(group, ""), str)}
    for key in (key for key, value in keys.items() if value is not None):
        if (group := "method" if key == "checkpoint" else key.partition(".")[0]) in given:
            raise ReconError(f"{key} cannot change a {group} that is an object. Leave it out.")
    arrays = {key: as_array(keys[key], key) for key in ARRAY_KEYS if not _is_text(keys.get(key))}
    keys = {key: "an array" if key in arrays else _plain(key, value) for key, value in keys.items()}
    noise = _stated_noise(given, keys)
    method_keys = {key.removeprefix("method."): keys.pop(key) for key in list(keys) if key.startswith("method.")}
    name = require_choice("method", keys.pop("method", "auto"))
    checkpoint = (
        read_checkpoint(keys["checkpoint"], trust=keys.get("trust") is True) if keys.get("checkpoint") else None
    )
    config = _without_method(keys, checkpoint, given)
    config |= {"noise": vars(noise)} if noise else {}
    config |= {"physics": {"_target_": _class_of(given["physics"])}} if "physics" in given else {}
    if name == "auto" and not checkpoint and "weight" in method_keys:
        name = SAFE
    config["method"], model = _method(name, method_keys, checkpoint, given.get("method"))
    files = {key.removeprefix("physics."): array for key, array in arrays.items()}
    return config, method_keys, Objects(given.get("physics"), noise, model, files)


def _without_method(keys: dict[str, Any], checkpoint: Checkpoint | None, given: dict[str, Any]) -> Config:
    """A model that was trained on measurements brings their physics and noise, unless others are named."""
    named = [group for group in GROUPS if group in keys]
    config = composed("restore", *(f"{group}={require_choice(group, keys[group])}" for group in named))
    replaced = [key.removesuffix("._target_") for key in keys if key.endswith("._target_")]
    if checkpoint and checkpoint.is_of_measured_data:
        stored = {"physics", "noise"} & checkpoint.config.keys() - {*named, *replaced, *given}
        config |= {group: checkpoint.vetted(group) for group in stored}
    for key in (key for key in keys if key not in named):
        set_key(config, key, keys[key], replaced)
    return config


def _method(name: str, keys: Config, checkpoint: Checkpoint | None, given: object) -> tuple[Config, Method | None]:
    """Its config, and the model where there is no need to build one."""
    if given is not None:
        model = as_method(given)
        return {"name": vars(model).get("labels", {}).get("name", "custom"), "object": _class_of(given)}, model
    method = method_config(None if checkpoint and name == "auto" else name, checkpoint, keys)
    is_as_shipped = "_target_" in method and not (checkpoint or keys)
    return method, shipped(name, torch.device("cpu")) if is_as_shipped else None


def _stated_noise(given: dict[str, Any], keys: dict[str, Any]) -> NoiseRequest | None:
    """That of a noise model; or, with no key of the noise, that of the operator's, unless it is zero."""
    if "noise" in given:
        return NoiseRequest.of(given["noise"])
    model = getattr(given.get("physics"), "noise_model", None)
    if model is None or isinstance(model, ZeroNoise) or any(key.partition(".")[0] == "noise" for key in keys):
        return None
    return None if (request := NoiseRequest.of(model)).is_estimated else request


def _class_of(thing: object) -> str:
    return f"{type(thing).__module__}.{type(thing).__qualname__}"


def _flattened(keys: Mapping[str, Any], parent: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in keys.items():
        key = parent + name if parent else re.sub(rf"^({'|'.join(GROUPS)})[_/]+", r"\1.", name.lstrip("+"))
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{key}.")
        else:
            yield re.sub(r"^method\.(solver|prior|network)_+", r"method.\1.", key), value


def _is_text(value: Any) -> bool:
    items = value if isinstance(value, list | tuple) else [value]
    return value is None or all(isinstance(item, str | PathLike) for item in items)


def _plain(key: str, value: Any) -> Any:
    """As a config holds it. Text means what it would on the command line."""
    if value is not None and PATH_KEYS.fullmatch(key):
        text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
        return None if text == "null" else text
    if isinstance(value, np.generic | np.ndarray | Tensor):
        value = value.tolist()
    if isinstance(value, np.dtype | type | torch.dtype):
        return str(value).removeprefix("torch.") if isinstance(value, torch.dtype) else np.dtype(value).name
    if isinstance(value, list | tuple):
        return [_plain(key, item) for item in value]
    if value is None or isinstance(value, bool | int | float):
        return value
    if not isinstance(value, str | PathLike):
        raise ReconError(f"{key} cannot be a {type(value).__name__}. Only physics, noise and method take objects.")
    return parsed_value(key, str(value))


def as_array(value: Any, name: str) -> np.ndarray:
    if isinstance(value, Tensor):
        value = (value.float() if value.dtype == torch.bfloat16 else value).numpy(force=True)
    if np.ma.is_masked(value):
        value = value.astype(np.promote_types(value.dtype, np.float32)).filled(np.nan)
    array = np.asarray(value)
    if array.dtype.kind not in "biufc" or array.ndim < 2 or not array.size:
        raise ReconError(f"{name} is {array.dtype} of shape {array.shape}. Give numbers, with rows and columns.")
    return array.astype(array.dtype.newbyteorder("="), copy=False)
