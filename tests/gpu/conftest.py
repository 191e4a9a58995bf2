from contextlib import nullcontext

import pytest
import torch

from tests.gpu.emulated import emulated_cuda

IS_REAL = torch.cuda.is_available()


@pytest.fixture
def cuda():
    """A context in which "cuda" is the card, or else its emulation."""
    return nullcontext if IS_REAL else emulated_cuda
