"""Full precision for the length of a solve, whatever surrounds it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import torch


@contextmanager
def without_tf32() -> Iterator[None]:
    """NVIDIA cards round float32 convolutions to ten bits by default, on which a line search stalls."""
    backends: Any = torch.backends
    cudnn, mkldnn = backends.cudnn, backends.mkldnn
    kinds = (cudnn.conv, cudnn.rnn, backends.cuda.matmul, mkldnn.conv, mkldnn.matmul)
    with ExitStack() as undo:
        for kind in kinds:
            undo.callback(setattr, kind, "fp32_precision", kind.fp32_precision)
        # torch has older switches too. It refuses to read them unless they agree with the newer ones.
        with suppress(RuntimeError):
            undo.callback(setattr, backends.cudnn, "allow_tf32", backends.cudnn.allow_tf32)
            backends.cudnn.allow_tf32 = False
        with suppress(RuntimeError):
            undo.callback(torch.set_float32_matmul_precision, torch.get_float32_matmul_precision())
            torch.set_float32_matmul_precision("highest")
        for kind in kinds:
            kind.fp32_precision = "ieee"
        yield
