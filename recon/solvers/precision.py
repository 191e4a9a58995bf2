"""Full precision for the length of a solve, whatever surrounds it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from threading import Lock
from typing import Any

import torch

# torch's switches belong to the process, so the first solve to start sets them, and the last to end puts them back.
_LOCK, _UNDO, _RUNNING = Lock(), ExitStack(), list[None]()


@contextmanager
def without_tf32() -> Iterator[None]:
    """NVIDIA cards round float32 convolutions to ten bits by default, on which a line search stalls."""
    with _LOCK:
        if not _RUNNING:
            _switch_off(_UNDO)
        _RUNNING.append(None)
    try:
        yield
    finally:
        with _LOCK:
            _RUNNING.pop()
            if not _RUNNING:
                _UNDO.close()


def _switch_off(undo: ExitStack) -> None:
    backends: Any = torch.backends
    cudnn, mkldnn = backends.cudnn, backends.mkldnn
    kinds = (cudnn.conv, cudnn.rnn, backends.cuda.matmul, mkldnn.conv, mkldnn.matmul)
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
