"""On a card if there is one, as under `make test-gpu`, and otherwise on an emulated device."""

import copy
import math
from contextlib import nullcontext

import numpy as np
import pytest
import tifffile
import torch
from deepinv.physics import Physics

import recon
from recon.data.items import collate
from recon.models.config import choices, composed, read_choice
from recon.physics import Blur, GaussianNoise, load_kernel
from recon.physics.operators import beam
from recon.training import fit
from tests.cli.own import pairs, write_folders
from tests.cli.runs import TINY, rows
from tests.gpu.conftest import IS_REAL
from tests.problems import KERNEL, METHODS, images, photograph, problem_for, quick, relative_error

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::recon.ConvergenceWarning", "ignore:.*(CUDA|self.log)"),
]
# One for each kind of module, method and physics. The card trains every experiment.
EMULATED = ("denoiser", "vae", "deq_md", "de_prox", "mri", "tomography", "lista", "jpmap_conv")


def test_the_emulation_has_the_rules_of_a_card(cuda):
    with cuda():
        there, here = torch.ones(2, device="cuda"), torch.ones(2)
        assert there.is_cuda and not here.is_cuda and (there * here[0])[torch.tensor([0])].sin().device.type == "cuda"
        mistakes = (
            lambda: there + here,
            lambda: torch.cat([there[:1], here]),
            lambda: here[there > 0],
            lambda: there.numpy(),
            lambda: torch.rand(2, device="cuda", generator=torch.Generator("cpu")),
            lambda: torch.nn.Linear(2, 2)(there),
        )
        for mistake in mistakes:
            with pytest.raises((RuntimeError, TypeError)):
                mistake()
        assert torch.nn.Linear(2, 2).to("cuda")(there).cpu().detach().numpy().shape == (2,)


@pytest.mark.parametrize("name", METHODS)
def test_each_method_gives_its_result_of_the_cpu(name, cuda):
    model, (y, physics) = quick(name), problem_for(name)
    with torch.no_grad():
        expected = model.solve(y, physics).image
    draws = "sapg" in read_choice("method", name)
    with cuda(), nullcontext() if IS_REAL else torch.device("meta"):  # no tensor may be made on the default device
        image = copy.deepcopy(model).to("cuda").solve(y.to("cuda"), physics.to("cuda")).image
        if image.requires_grad:
            image.sum().backward()
        assert image.is_cuda
        image = image.detach().cpu()
    # A card draws other random numbers, and these few steps of a chain follow them.
    assert relative_error(image, expected) < (0.3 if IS_REAL and draws else 2e-3)


def test_restore_and_a_physics_that_is_not_linear(cuda):
    noisy, blur = np.random.default_rng(0).normal(photograph(32), 0.03), Blur(KERNEL)
    physics = Physics(lambda x: torch.tanh(blur.A(x)), GaussianNoise(0.02))
    model, y = quick("de_prox"), physics(images(8))
    on_host = recon.restore(noisy, "gaussian:1", device="cpu", precision="float32").image, model(y, physics)
    with cuda():
        restored = recon.restore(noisy, "gaussian:1", device="cuda", precision="float32").image
        assert relative_error(model.to("cuda")(y.to("cuda"), physics).cpu(), on_host[1]) < 2e-3
    assert np.abs(restored - on_host[0]).max() < 2e-3


@pytest.mark.parametrize("case", ["error bars", "blind error bars", "a grid", "a volume", "outliers"])
def test_restore_gives_its_result_of_the_cpu(case, cuda):
    rng, psf, keys = np.random.default_rng(0), "gaussian:1", {"precision": "float32"}
    noisy = rng.normal(photograph(32), 0.03)
    if case == "a grid":
        psf = np.stack([load_kernel(f"gaussian:{width}").weights.squeeze() for width in (0.9, 1.0, 1.0, 0.9)])
        keys |= {"psf_grid": [2, 2], "noise_sigma": 0.03}
    elif case == "a volume":
        noisy, psf = rng.normal([photograph(16)] * 8, 0.03), np.ones((3, 3, 3))
        keys |= {"axes": "ZYX", "noise_sigma": 0.03}
    elif case == "outliers":
        noisy[rng.random(noisy.shape) < 0.02] = 3
    else:
        psf, keys = None if "blind" in case else psf, keys | {"uncertainty": True}
    expected = recon.restore(noisy, psf, device="cpu", **keys)
    with cuda():
        result = recon.restore(noisy, psf, device="cuda", **keys)
    assert np.abs(result.image - expected.image).max() < 5e-3
    assert "error bars" not in case or np.allclose(result.maps["uncertainty"], expected.maps["uncertainty"], rtol=0.02)


@pytest.mark.parametrize(("width", "circle"), [(21, True), (16, False)])
def test_tomography_takes_its_angles_in_batches(width, circle, cuda, monkeypatch):
    monkeypatch.setattr(beam, "BATCH_VALUES", 12 * width**2)
    physics, x = beam.ParallelBeam(np.linspace(0, 175, 11), width, circle), images(width)
    y = physics.A(x)
    with cuda():
        there, back = physics.A(x.to("cuda")).cpu(), physics.A_adjoint(y.to("cuda")).cpu()
    assert relative_error(there, y) < 1e-5 and relative_error(back, physics.A_adjoint(y)) < 1e-5


@pytest.mark.skipif(IS_REAL, reason="the card trains each experiment whole")
@pytest.mark.parametrize("name", EMULATED)
def test_a_training_step_keeps_to_its_device(name, cuda):
    sizes = ["data=photographs", f"data.patch_size={28 if name == 'vae' else 16}", "init=null"]
    _, _, data, module = fit._assembled(composed("train", f"experiment={name}", *sizes))
    with cuda():
        batch = module.to("cuda").transfer_batch_to_device(collate([data.patches()[0]]), torch.device("cuda"), 0)
        loss = module.group_losses(batch.groups[0]).sum()
        loss.backward()
        assert loss.is_cuda and loss.isfinite()


@pytest.mark.skipif(not IS_REAL, reason="needs a GPU")
@pytest.mark.parametrize("precision", ["32-true", "bf16-mixed", "16-mixed"])
@pytest.mark.parametrize("name", choices("experiment"))
def test_each_experiment_trains(name, precision, cli):
    cli(*small_run(name), "trainer=gpu", f"trainer.precision={precision}")
    assert math.isfinite(float(rows("run")[-1]["train/loss"]))


def small_run(name):
    """Two steps on stand-ins for its data."""
    noisy, clean = pairs(size=64)
    write_folders(noisy=noisy, clean=clean)
    config = composed("train", f"experiment={name}")
    side = config["method"].get("network", {}).get("shape", [0, 16 if name == "lista" else 48])[1]
    data = "data=photographs ++data.ingredients=0 ~data.ingredients"
    channels = 3 if name.startswith(("blind_colour", "vae_faces")) else config["data"].get("channels") or 1
    if config["data"]["_target_"].endswith("Measured"):
        data = "data.root=noisy data.truth=clean"
    if name == "deq_volumes":
        data, side = "data.ingredients.head=null +trainer.limit_val_batches=2", 24
    elif "depth" in config["data"]:
        tifffile.imwrite("stack.tif", np.concatenate([clean] * 4), metadata={"axes": "ZYX"})
        data, side = "data.root=stack.tif data.depth=8", 24
    sizes = f"data.channels={channels} data.patch_size={side} data.val_size={side} trainer.max_steps=2"
    return f"train experiment={name} {data} {TINY} {sizes} output_dir=run", "validate_first=false"
