"""Everything learnable is trained at its rate, saved and loaded, wherever it lives."""

import json
from functools import partial
from pathlib import Path

import deepinv
import lightning
import numpy as np
import pytest
import torch
from scipy import ndimage
from torch import nn
from torch.testing import assert_close

import recon
from recon import ReconError, steps
from recon.methods import Equilibrium, Unrolled
from recon.physics import Blur, BlurFamily, GaussianLevels, Identity, MaskFamily, MRIFamily, Simulator
from recon.physics.learned import LearnedPhysics
from recon.physics.operators.kernels import gaussian
from recon.physics.operators.psf import centred
from recon.priors import Tikhonov
from recon.solvers import Anderson, Picard
from recon.training import ImageData, Optimisation, Photographs, ReconstructionModule
from recon.training.regularisers import Regularisers
from tests.cli.own import Direct, Gated, Pull, Shade, pairs, write_folders
from tests.cli.runs import SMALL_TESTS, TINY, rows, stored
from tests.problems import blurred, images

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:.*(workers|validation_step|val_dataloader|LeafSpec)"),
]
OWN = "tests.cli.own"
ADAM = partial(Optimisation, optimizer=torch.optim.Adam, warmup_steps=1, weight_decay=None)


def fitted(model, folder, physics=None, steps=1, resume=None, **options):
    module = ReconstructionModule(model, Simulator(physics or Identity(), GaussianLevels(0.1)), **options)
    quiet = {
        "logger": False,
        "enable_progress_bar": False,
        "enable_model_summary": False,
        "enable_checkpointing": False,
    }
    trainer = lightning.Trainer(max_steps=steps, limit_val_batches=0, accelerator="cpu", **quiet)
    trainer.fit(module, ImageData(Photographs(), batch_size=2, patch_size=8), ckpt_path=resume)
    trainer.save_checkpoint(folder / "last.ckpt")
    return module


def moves(model, train):
    """Adam's first step moves each value by its rate."""
    before = {name: p.detach().clone() for name, p in model.named_parameters()}
    train()
    return {name: float((p.detach() - before[name]).abs().max()) for name, p in model.named_parameters()}


def test_what_a_step_a_prior_and_an_operator_hold_is_trained_saved_and_loaded(tmp_path):
    model, physics = Equilibrium(partial(Gated, given=nn.Conv2d(1, 1, 1)), Pull()), Shade()
    moved = moves(
        nn.ModuleList([model, physics]),
        lambda: fitted(model, tmp_path, physics, optimisation=ADAM(lr=1e-3, physics_lr=0.02)),
    )
    assert moved.pop("1.tilt") == pytest.approx(0.02, rel=0.05)
    assert list(moved.values()) == pytest.approx([1e-3] * 6, rel=0.05) and float(
        Gated.shares.detach()[0]
    ) == pytest.approx(0.1)
    loaded, (y, blur) = recon.load(tmp_path / "last.ckpt", trust=True), blurred(count=3)
    assert_close(loaded(y, blur), model.eval()(y, blur))
    assert loaded.learned_physics == {"tilt": physics.tilt.detach()}


def test_a_network_under_any_name_trains_at_the_stated_rate(tmp_path):
    model = Direct()
    moved = moves(
        model, lambda: fitted(model, tmp_path, optimisation=Optimisation(lr=1e-4, settings_lr=0.02, warmup_steps=1))
    )
    assert moved.pop("alpha") == pytest.approx(0.02, rel=0.01)
    assert list(moved.values()) == pytest.approx([1e-4] * 6, rel=0.01)


def test_a_parameter_that_no_optimiser_has_is_an_error(tmp_path):
    hidden = nn.Conv2d(1, 1, 1)
    with pytest.raises(ReconError, match="gets a gradient, but is in no optimiser"):
        fitted(Unrolled(lambda objective: Gated(objective, made=hidden), Tikhonov(), depth=1), tmp_path)
    with pytest.raises(ReconError, match="'unused', which gets no gradient"):
        fitted(Unrolled(steps.HQS, Tikhonov(), depth=1), tmp_path, Shade(), learn=["gain", "unused"])


def test_a_run_of_the_last_release_resumes_with_each_moment_at_its_parameter(tmp_path):
    fitted(Direct(), tmp_path, Shade())
    new = torch.load(tmp_path / "last.ckpt", weights_only=True)
    moments = dict(zip(new.pop("optimised"), new["optimizer_states"][0]["state"].values(), strict=True))
    # That release gave all of these one group, in the model's order, and knew nothing of the operator's.
    names = [f"model.{name}" for name, _ in Direct().named_parameters()]
    group = new["optimizer_states"][0]["param_groups"][1] | {"params": list(range(len(names)))}
    state = {"state": {i: moments[name] for i, name in enumerate(names)}, "param_groups": [group]}
    torch.save(
        new | {"optimizer_states": [state], "state_dict": {k: new["state_dict"][k] for k in names}},
        tmp_path / "old.ckpt",
    )
    module = fitted(Direct(), tmp_path, Shade(), resume=tmp_path / "old.ckpt")
    for name in names:
        assert_close(module.trainer.optimizers[0].state[module.get_parameter(name)], moments[name])


@pytest.mark.parametrize("factor", [0.8, 1.0, 1.6])
def test_a_learned_width_stretches_a_gaussian_and_keeps_the_frame(factor):
    learned, blur = LearnedPhysics(BlurFamily("gaussian:1.5"), ["width"]), Blur(gaussian(1.5), "unknown")
    nn.init.constant_(learned.changes["width"].logarithm, np.log(factor))
    wider = learned(blur, images(24))
    assert_close(
        wider.kernel.detach().double(),
        torch.tensor(centred(gaussian(1.5 * factor), wider.kernel.shape)),
        atol=2e-3,
        rtol=0,
    )
    assert wider.A(images(24)).shape == blur.A(images(24)).shape and blur.kernel.shape == (11, 11)


@pytest.mark.parametrize(("family", "share"), [(MRIFamily(4), 0.25), (MaskFamily(0.5), 0.5)])
def test_a_learned_mask_keeps_its_share_at_any_size_and_has_a_gradient(family, share):
    learned, simulator = LearnedPhysics(family, ["mask"]), Simulator(family, GaussianLevels(0.01))
    nn.init.normal_(learned.changes["mask"].scores, std=0.2)
    simulator(images(20), [1, 2], learned).y.square().sum().backward()
    assert learned.changes["mask"].scores.grad.all() and float(learned.values()["mask"].mean()) == pytest.approx(share)
    for side in (12, 40):
        mask = simulator(images(side), [1, 2], learned.eval()).physics.mask.float()
        assert set(mask.unique().tolist()) == {0, 1} and float(mask.mean()) == share


@pytest.mark.usefixtures("float64")
def test_the_penalty_and_the_intermediate_loss_have_their_closed_forms():
    class Half(nn.Module):
        def forward(self, x, sigma):
            return x / 2

    measurement = y, physics, truth = Simulator(Identity(), GaussianLevels(0.1))(images(40), [1, 2])
    model, terms = Equilibrium(steps.HQS, network=Half(), solver=Picard(40, 1e-9)), Regularisers(3.0, 0.5, [1, 2, 99])
    result = model.solve(y, physics, **(options := terms.options()))
    found = terms.terms(model, measurement, result, options, lambda r: (r.image - truth).square().mean((1, 2, 3)))
    # The map is x → (x + y) / 4, from y: so y / 2, then 3y / 8, then 11y / 32.
    assert_close(found["jacobian_penalty"][1], torch.full((2,), 1 / 16), rtol=0.1, atol=0)
    assert_close(
        found["intermediate_loss"][1], sum((c * y - truth).square().mean((1, 2, 3)) for c in (3 / 8, 11 / 32)) / 2
    )


@pytest.mark.filterwarnings("ignore::recon.ConvergenceWarning")
def test_a_width_is_calibrated_on_pairs_and_then_serves_restore_and_evaluate(cli):
    clean = pairs(size=40)[1]
    write_folders(
        clean=clean,
        blurred=np.float32(np.random.default_rng(0).normal(ndimage.gaussian_filter(clean, (0, 1.5, 1.5)), 0.003)),
    )
    data = "data=measured data.root=blurred data.truth=clean"
    fixed = "method=tv method.weight=30 method.backward=implicit_loose method.solver.max_steps=60"
    blur = "physics=blur physics.kernel=gaussian:1 physics.boundary=unknown noise=gaussian noise.sigma=0.003"
    rates = "optimizer.physics_lr=0.06 optimizer.warmup_steps=1 trainer.max_steps=10 data.steps_per_epoch=10"
    cli(f"train {data} {fixed} {blur} physics.learn=[width] {TINY} {rates} output_dir=run")
    assert 1.2 < recon.load("run").learned_physics["width"] < 1.7 and float(rows("run")[0]["physics/width"]) > 1
    scores = {}
    for name, keys in {"learned": "", "stated": f"{blur} physics.recenter=true"}.items():
        cli(f"evaluate checkpoint=run {data} data.test_count=1 {keys} output_dir={name}")
        scores[name] = json.loads(Path(name, "summary.json").read_text())["psnr"]
    assert scores["learned"] > scores["stated"] + 0.5
    learned, stated = (
        recon.restore("blurred/0.tif", checkpoint="run", psf_error=0, **keys).image
        for keys in ({}, {"physics_recenter": True})
    )
    assert np.abs(learned - clean[0]).mean() < np.abs(stated - clean[0]).mean()


@pytest.mark.filterwarnings("ignore::recon.ConvergenceWarning")
def test_a_step_needs_no_partial_and_an_equilibrium_takes_both_terms_and_a_diagnosis(cli):
    Path("mine/method/step").mkdir(parents=True)
    Path("mine/method/step/gated.yaml").write_text(f"_target_: {OWN}.Gated\n")
    method = f"method=de_prox method/step=gated method.network._target_={OWN}.Net method.solver.max_steps=5"
    terms = "module.jacobian_penalty=0.1 module.intermediate_loss=0.1"
    cli(f"train --config-dir mine {method} noise=gaussian {terms} {TINY} trainer.max_steps=2 output_dir=run")
    assert all(float(rows("run")[0][f"train/{key}"]) > 0 for key in ("jacobian_penalty", "intermediate_loss"))
    assert "model.parts.step_made.weight" in stored("run")["state_dict"]
    printed = cli(
        "evaluate checkpoint=run trust=true data.test_size=8 data.test_count=1 diagnose=true output_dir=scores"
    )
    assert "Spectral radius" in printed and {"diagnosis.json", "diagnosis.png"} <= {
        p.name for p in Path("scores").iterdir()
    }
    assert "is for an equilibrium" in cli(f"train method=unrolled noise=gaussian {terms} {TINY}", fails=True)


def test_a_reconstructor_of_deepinv_trains_and_is_scored(cli):
    method = f"method._target_=deepinv.models.ArtifactRemoval method.backbone_net._target_={OWN}.Net"
    assert "10 values at optimizer.lr=1e-05" in cli(
        f"train {method} optimizer.lr=1e-5 {TINY} trainer.max_steps=1 output_dir=run"
    )
    assert "ArtifactRemoval: PSNR" in cli(f"evaluate checkpoint=run trust=true {SMALL_TESTS} data.test_count=1")


@pytest.mark.parametrize("kind", ["changed", "colour", "parts", "deepinv"])
def test_what_is_saved_loads_as_it_was(kind, tmp_path):
    y, physics = blurred(size=16)
    model = {
        "changed": lambda: recon.load("de_prox", solver=Anderson(3, None)),
        "colour": lambda: recon.load("pnp", depth=2),
        "parts": lambda: Unrolled(Gated, Pull(), depth=2),
        "deepinv": lambda: deepinv.optim.PGD(
            deepinv.optim.L2(), deepinv.optim.Tikhonov(), 0.1, max_iter=3, unfold=True, trainable_params=["stepsize"]
        ),
    }[kind]()
    if kind == "changed":
        model.step_scale, model.solver = 1.2, Picard(4, None)
    y = y.expand(-1, 3, -1, -1) if kind == "colour" else y
    recon.save(model, tmp_path / "new" / "mine.ckpt")
    loaded = recon.load(tmp_path / "new" / "mine.ckpt", trust=kind in ("parts", "deepinv"))
    assert_close(loaded(y, physics), model(y, physics), atol=1e-5 * (kind == "deepinv"), rtol=0)


def test_what_could_not_be_loaded_is_not_saved(tmp_path):
    class Local(steps.HQS):
        pass

    with pytest.raises(ReconError, match="nothing was written"):
        recon.save(Unrolled(Local, Tikhonov()), tmp_path / "mine.ckpt")
    assert not list(tmp_path.iterdir())
