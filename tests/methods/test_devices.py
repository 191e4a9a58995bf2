"""What a GPU would do to a solve, as far as a CPU can show it."""

import numpy as np
import pytest
import torch
from torch.overrides import TorchFunctionMode
from torch.testing import assert_close

import recon
from recon.methods import CyclicEquilibrium
from recon.physics import Blur, GaussianLevels, GaussianNoise, PoissonNoise, Simulator, Tomographies, load_kernel
from recon.solvers import loop
from tests.cli.runs import DENOISER
from tests.problems import photograph

KERNEL = load_kernel("gaussian:1").weights
# Each reads a value on the host, or copies one from it.
WAITING = {"item", "tolist", "__bool__", "__float__", "__int__", "numpy", "nonzero", "equal", "new_tensor", "tensor"}


class Waits(TorchFunctionMode):
    count = 0

    def __torch_function__(self, function, types, args=(), kwargs=None):
        self.count += function.__name__ in WAITING
        return function(*args, **kwargs or {})


class TF32(TorchFunctionMode):
    """Rounds what enters a convolution to ten bits, unless torch has been told not to."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        if function.__name__.startswith("conv") and torch.backends.cudnn.conv.fp32_precision == "tf32":
            args = (
                *(t + ((t.detach().view(torch.int32) & -8192).view(t.dtype) - t.detach()) for t in args[:2]),
                *args[2:],
            )
        return function(*args, **kwargs or {})


def problem(noise, boundary="circular", channels=1, count=1):
    x = torch.tensor(photograph(32)).float() * torch.linspace(1, 0.4, count * channels).reshape(count, channels, 1, 1)
    physics = Blur(KERNEL, boundary, noise)
    return physics(x), physics


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "noise", "boundary", "channels"),
    [
        ("pnp", PoissonNoise(0.02), "circular", 1),
        ("unrolled", GaussianNoise(0.03), "unknown", 1),
        ("general", PoissonNoise(0.02), "unknown", 3),
        ("de_prox", GaussianNoise(0.03), "circular", 3),
        ("deq_md", PoissonNoise(0.02), "unknown", 1),
    ],
)
@torch.no_grad()
def test_a_solve_waits_for_its_device_once_a_step_and_gives_the_same(monkeypatch, name, noise, boundary, channels):
    model, (y, physics) = recon.load(name), problem(noise, boundary, channels)
    on_host = model.solve(y, physics)
    monkeypatch.setattr(loop, "is_host", lambda _: False)
    with Waits() as waits:
        result = model.solve(y, physics)
    assert waits.count <= result.evaluations[0] + 2
    assert_close(result.image, on_host.image, rtol=0, atol=0)


@torch.no_grad()
def test_samples_that_end_unseen_keep_their_own_last_step(monkeypatch):
    y, physics = problem(GaussianNoise(0.03), count=3)
    model = recon.load("tv", weight=10.0, **{"solver.lookahead": 50})
    on_host = model.solve(y, physics)
    monkeypatch.setattr(loop, "is_host", lambda _: False)
    result = model.solve(y, physics)
    assert result.steps == on_host.steps and len(set(result.steps)) == 3
    assert_close(result.image, on_host.image)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["deq_md", "tv", "de_grad"])
@torch.no_grad()
def test_solvers_converge_under_tf32_and_autocast_and_leave_them_on(name):
    model, (y, physics) = recon.load(name), problem(GaussianNoise(0.03) if name == "de_grad" else PoissonNoise(0.02))
    exact = model(y, physics)
    torch.set_float32_matmul_precision("high")
    try:
        with TF32():
            assert_close(model(y, physics), exact, rtol=0, atol=0)
        assert torch.backends.cudnn.allow_tf32 and torch.get_float32_matmul_precision() == "high"
    finally:
        torch.set_float32_matmul_precision("highest")
    with torch.autocast("cpu", torch.bfloat16):
        assert (model(y, physics) - exact).std() < 0.004 and torch.is_autocast_enabled("cpu")


def test_restore_lowers_its_tile_when_memory_runs_out(monkeypatch):
    reconstruct = CyclicEquilibrium.reconstruct

    def cramped(self, fidelity, record_energy):
        if fidelity.y.shape[-1] > 100:
            raise torch.OutOfMemoryError("CUDA out of memory.")
        return reconstruct(self, fidelity, record_energy)

    y = np.random.default_rng(0).normal(photograph(128)[:32], 0.03)
    whole = recon.restore(y, "gaussian:1")
    monkeypatch.setattr(CyclicEquilibrium, "reconstruct", cramped)
    tiled = recon.restore(y, "gaussian:1")
    assert "the tile was lowered to 64" in tiled.notes[-1] and np.std(tiled.image - whole.image) < 0.005


def test_training_names_the_keys_to_lower(cli, monkeypatch):
    monkeypatch.setattr(torch.Tensor, "backward", lambda *_, **__: torch.empty(2**55))
    assert "Out of memory. Lower data.batch_size" in cli(f"{DENOISER} trainer.max_steps=1", fails=True)


@pytest.mark.parametrize("circle", [True, False])
def test_autocast_changes_no_simulated_operator(circle):
    x = torch.tensor(photograph(21)).float()[None, None]
    with torch.autocast("cpu", torch.bfloat16):
        lowered = Simulator(Tomographies(angles=7, circle=circle), GaussianLevels(0.0))(x, [0]).y
    assert_close(
        lowered, Simulator(Tomographies(angles=7, circle=circle), GaussianLevels(0.0))(x, [0]).y, rtol=0, atol=0
    )
