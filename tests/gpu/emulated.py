"""A second device on the CPU, which has CUDA's name and its rules on mixing. It shows nothing of CUDA's own kernels."""

from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

CUDA, CPU = torch.device("cuda", 0), torch.device("cpu")
INDEXING = {"__getitem__", "__setitem__", "index_put", "index_put_"}  # their indices may be on the host
MAY_MIX = {
    "copy_",
    "grad",
    "backward",
    "_has_compatible_shallow_copy_type",
    "__set__",
    "expand_as",
    "view_as",
    "reshape_as",
}
RealGenerator = torch.Generator


class Generator(RealGenerator):
    def __new__(cls, device=None):
        return super().__new__(cls, "cpu")

    def __init__(self, device=None):
        self.is_cuda = is_cuda(device)

    @property
    def device(self):
        return CUDA if self.is_cuda else CPU


def is_cuda(device):
    return isinstance(device, str | torch.device) and str(device).startswith("cuda")


def storage(x):
    while torch._C._functorch.is_functorch_wrapped_tensor(x):
        x = torch._C._functorch.get_unwrapped(x)
    return x.untyped_storage()


def on_device(x):
    return getattr(storage(x), "is_emulated", False)


def placed(value, is_there):
    for x in tree_leaves(value):
        if isinstance(x, Tensor):
            storage(x).is_emulated = is_there
    return value


class Emulation(TorchFunctionMode):
    """A tensor's place is a mark on its storage, so views and `.data` keep it."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs, name = dict(kwargs or {}), function.__name__
        if name == "__get__":
            return self.attribute(function, *args)
        if name in ("to", "cuda", "cpu", "type_as"):
            return self.moved(name, args, kwargs)
        if name == "_parse_to":
            return function(*args, **kwargs)
        tensors = [x for x in tree_leaves((args, kwargs)) if isinstance(x, Tensor)]
        is_there = any(map(on_device, tensors))
        if name in ("numpy", "__array__") and is_there and not kwargs.get("force"):
            raise TypeError("can't convert cuda:0 device type tensor to numpy")
        if name in INDEXING:
            values = [x for x in args[2:] if isinstance(x, Tensor) and name != "__setitem__"]
            checked = (
                [args[0], *values]
                if on_device(args[0])
                else [x for x in tensors if name != "__setitem__" or x is not args[-1]]
            )
        else:
            checked = [] if name in MAY_MIX else tensors
        if any(map(on_device, checked)) and any(x.ndim and not on_device(x) for x in checked):
            raise RuntimeError(f"Expected all tensors to be on the same device, but {name} found cuda:0 and cpu")
        if name.endswith("_") and name[:2] != "__" and name != "copy_" and is_there and not on_device(tensors[0]):
            raise RuntimeError(f"Expected all tensors to be on the same device, but {name} writes to the cpu")
        if kwargs.get("device") is not None:
            is_there, kwargs["device"] = is_cuda(kwargs["device"]), CPU
            result = function(*args, **kwargs)
            is_shared = name in ("as_tensor", "asarray") and (not tensors or on_device(tensors[0]) != is_there)
            result = result.clone() if is_shared else result
        else:
            result = function(*args, **kwargs)
        if kwargs.get("generator") is not None and getattr(kwargs["generator"], "is_cuda", False) != is_there:
            raise RuntimeError(f"{name} was given a generator of another device")
        if name in ("copy_", "expand_as", "view_as", "reshape_as", "__set__", "__setitem__"):
            return result
        return placed(result, True) if is_there else result

    def attribute(self, function, x):
        name, value = function.__self__.__name__, function(x)
        if not on_device(x):
            return value
        answers = {"device": CUDA, "is_cuda": True, "is_cpu": False}
        return answers[name] if name in answers else placed(value, True)

    def moved(self, name, args, kwargs):
        x, *rest = args
        wanted = {"cuda": True, "cpu": False}.get(name)
        dtype = kwargs.get("dtype")
        for item in (*rest, kwargs.get("device")):
            if isinstance(item, Tensor):
                wanted, dtype = on_device(item), item.dtype
            elif isinstance(item, str | torch.device):
                wanted = is_cuda(item)
            elif isinstance(item, torch.dtype):
                dtype = item
        wanted = on_device(x) if wanted is None else wanted
        options = {"memory_format": kwargs.get("memory_format") or torch.preserve_format}
        return placed(
            x.to(dtype or x.dtype, copy=kwargs.get("copy", False) or wanted != on_device(x), **options), wanted
        )


@contextmanager
def emulated_cuda():
    with ExitStack() as stack:
        stack.enter_context(patch("torch.Generator", Generator))
        stack.enter_context(patch("torch.cuda.synchronize", lambda *_: None))
        stack.enter_context(patch("torch.cuda.current_device", lambda: 0))
        stack.enter_context(Emulation())
        yield
