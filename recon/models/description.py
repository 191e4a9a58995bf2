"""The config of a model that was put together in Python."""

import base64
import inspect
import pickle
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import partial
from importlib import import_module
from typing import Any

import cloudpickle
from torch import nn

from recon.arguments import RemembersArguments, arguments_given
from recon.models.checkpoint import UNPICKLED
from recon.models.config import Config


def described_method(model: nn.Module) -> Config:
    """What `recon.load` needs to build `model` again."""
    return {"name": "custom"} | vars(model).get("labels", {}) | _described(model)


def _described(value: Any) -> Any:
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) in (list, tuple):
        return [_described(item) for item in value]
    if inspect.isclass(value) or (isinstance(value, partial) and not value.args and inspect.isclass(value.func)):
        keywords = {key: _described(item) for key, item in getattr(value, "keywords", {}).items()}
        kind: Any = getattr(value, "func", value)
        return {"_target_": _target(kind), "_partial_": True} | keywords
    if isinstance(value, RemembersArguments):
        # A part may have been replaced since.
        parts = {name: getattr(value, name, None) for name in inspect.signature(type(value).__init__).parameters}
        arguments = arguments_given(value) | {
            k: v for k, v in parts.items() if isinstance(v, nn.Module) or is_dataclass(v)
        }
    elif is_dataclass(value):
        arguments = {field.name: getattr(value, field.name) for field in fields(value) if field.init}
    else:
        return _pickled(value)
    return {"_target_": _target(type(value))} | {key: _described(item) for key, item in arguments.items()}


def _target(kind: type) -> str:
    """The public name, where there is one."""
    package = ".".join(kind.__module__.split(".")[:2])
    is_public = package.startswith("recon.") and kind.__name__ in getattr(import_module(package), "__all__", ())
    return f"{package if is_public else kind.__module__}.{kind.__qualname__}"


def _pickled(value: Any) -> Config:
    """Someone else's object does not tell its arguments. As text, it is only unpickled when it is trusted."""
    for dumps in (pickle.dumps, cloudpickle.dumps):  # the second takes lambdas too, for one version of Python
        with suppress(pickle.PicklingError, AttributeError, TypeError):
            return {"_target_": UNPICKLED, "text": base64.b64encode(dumps(value)).decode()}
    return {"_target_": _target(type(value))}  # training goes on, and loading names what it cannot build
