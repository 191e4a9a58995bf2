"""A one-pass network as an ONNX file: `recon.export`."""

import copy
import logging
import warnings
from contextlib import ExitStack
from importlib.util import find_spec
from os import PathLike
from typing import Any

import torch
from torch import Tensor, nn

from recon.errors import ReconError, require_count
from recon.files.atomic import atomic
from recon.files.paths import user_path
from recon.methods import Denoise
from recon.methods.foreign import Foreign, as_method
from recon.networks import Energy

TOLERANCE = 1e-4  # of the white level
TRACED, CHECKED = (2, 37, 53), ((1, 64, 64), (3, 45, 70))  # samples, rows and columns


def export(model: nn.Module, path: str | PathLike[str], *, channels: int | None = None) -> None:
    """Write a denoiser as one ONNX file, for any number and size of images. It needs the extra `onnx`.

    The file takes "image", float32 as (batch, channel, height, width), and gives "restored". A blind denoiser takes any
    units. Any other also takes "sigma", as (batch,), and both have white at 1. The file is written only once ONNX
    Runtime has given the model's result to 1e-4, at two other sizes than it was traced at.

    Args:
        model: A method that is one pass of a network, as `blind` and `denoiser` are; or such a network.
        path: The file to write, or to replace.
        channels: Of the images. By default the network's own; a grey network also takes 3, or any other number.
    """
    method = as_method(model)
    if not (isinstance(method, Denoise) or (isinstance(method, Foreign) and not method.takes_physics)):
        raise ReconError(
            f"{type(model).__name__} calls its operator at each step, which a file cannot hold. "
            "Export a one-pass method, such as blind or denoiser."
        )
    if isinstance(getattr(method, "network", None), Energy):
        raise ReconError("An energy denoises by its gradient, which is no one pass. Export denoiser or blind.")
    if missing := [name for name in ("onnx", "onnxruntime", "onnxscript") if find_spec(name) is None]:
        raise ReconError(f'Exporting needs {missing[0]}. Run pip install "recon-imaging[onnx]".')
    import onnxruntime

    network = _OnePass(copy.deepcopy(method)).cpu().float().eval().requires_grad_(False)
    own = getattr(getattr(method, "network", None), "channels", 1)
    count = require_count("channels", own if channels is None else channels)
    names = ["image", "sigma"][: 1 + (isinstance(method, Denoise) and not method.blind)]
    generator = torch.Generator("cpu").manual_seed(0)

    def example(samples: int, *space: int) -> tuple[Tensor, ...]:
        image = torch.rand(samples, count, *space, generator=generator, device="cpu")
        return (image, torch.linspace(0.05, 0.2, samples, device="cpu"))[: len(names)]

    try:
        cases = [(inputs := example(*size), network(*inputs).numpy()) for size in CHECKED]
        content = _traced(network, example(*TRACED), names)
        session = onnxruntime.InferenceSession(content, providers=["CPUExecutionProvider"])
        feeds = [{name: x.numpy() for name, x in zip(names, inputs, strict=True)} for inputs, _ in cases]
        errors = [abs(session.run(None, feed)[0] - case[1]).max() for feed, case in zip(feeds, cases, strict=True)]
    except ReconError:
        raise
    except Exception as error:  # the exporter and the runtime have many kinds
        cause = str(error.__cause__ or error).strip().partition("\n")[0][:120]
        raise ReconError(
            f"This network cannot be exported for images of any size with {count} channels ({cause}). "
            "Check channels=, or use torch.export."
        ) from error
    if not all(error <= TOLERANCE for error in errors):
        raise ReconError(f"ONNX Runtime's result is {max(errors):.1e} off, so nothing was written. Use torch.export.")
    with atomic(user_path(path)) as temporary:
        temporary.write_bytes(content)


class _OnePass(nn.Module):
    def __init__(self, method: Denoise | Foreign) -> None:
        super().__init__()
        self.call = method.model if isinstance(method, Foreign) else method

    def forward(self, *inputs: Tensor) -> Tensor:
        return self.call(*inputs)


def _traced(network: nn.Module, inputs: tuple[Tensor, ...], names: list[str]) -> bytes:
    axes = ({0: "batch", 2: "height", 3: "width"}, {0: "batch"})[: len(inputs)]
    with ExitStack() as stack:
        # The exporter reports on its own workings, and its result is checked instead.
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        for logger in map(logging.getLogger, ("torch.onnx", "onnxscript", "onnx_ir")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.ERROR)
        program: Any = torch.onnx.export(
            network, inputs, dynamic_shapes=(axes,), input_names=names, output_names=["restored"], verbose=False
        )
    model = program.model_proto
    for node in model.graph.node:  # these hold the paths of this machine's source files
        del node.metadata_props[:]
    return model.SerializeToString()
