import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage

import recon
from recon import ReconError
from recon.bayes.bands import deviation_of_sums, with_bands
from recon.evaluation.intervals import conformal_factor, interval_scores, reliability
from recon.files import read_picture
from recon.methods import WithUncertainty
from recon.physics import GaussianNoise, Identity, PoissonNoise, fidelity_for
from tests.cli.runs import rows
from tests.problems import photograph
from tests.scenes import QUICK, blurred, counted

X = 40 * photograph(64)


def covered(result, truth):
    return np.mean(np.abs(result.image - truth) <= 1.645 * result.maps["uncertainty"])


def bright(x):
    x = x.copy()
    x[30, 30] = 2e4
    return x


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "keys"),
    [
        (X, {"method": "blind"}),
        (X, {"psf": "gaussian:1.5"}),
        (X, {"psf": "gaussian:1.5", "method": "general", "tile": 40}),
        (bright(X), {}),
        (40 * photograph(48, colour=True), {"method": "blind_colour"}),
        (np.stack([X[:40, :40]] * 9), {"axes": "TYX"}),
    ],
    ids=["blind", "deq", "tiles", "bright", "colour", "movie"],
)
def test_the_picture_stays_and_its_intervals_hold(truth, keys):
    y = counted(blurred(truth) if "psf" in keys else truth)
    result = recon.restore(y, uncertainty=True, **keys)
    assert np.array_equal(result.image, recon.restore(y, **keys).image)
    assert result.record["uncertainty"]["by"] == "network" and list(result.maps) == ["uncertainty"]
    assert 0.78 < covered(result, truth) < 0.97


def test_it_is_in_the_units_of_the_result():
    y = counted(X)
    plain, scaled = (recon.restore(x, method="blind", uncertainty=True) for x in (y, 1000 * y + 5e4))
    assert np.allclose(scaled.maps["uncertainty"], 1000 * plain.maps["uncertainty"], rtol=0.1)
    filled = recon.restore(y / 100, method="blind", uncertainty=True, dtype="uint16")
    factor = filled.image.mean() / plain.image.mean()
    assert factor > 100 and np.allclose(filled.maps["uncertainty"], factor * plain.maps["uncertainty"], rtol=0.1)
    bent = recon.restore(255 * (y / 80) ** 0.5, method="blind", uncertainty=True, transfer=2.0, scale=255)
    assert covered(bent, 255 * (X / 80) ** 0.5) == pytest.approx(covered(plain, X), abs=0.03)


@pytest.mark.slow
def test_the_command_writes_it_for_a_streamed_stack_and_shows_it(cli):
    truth = np.stack([X[:32, :32], X[32:, 32:]] * 24)
    with h5py.File("in.h5", "w") as file:
        file["counts"] = counted(truth)
    cli("restore in.h5 out.h5 axes=TYX method=blind uncertainty=true preview=true tile=32 neighbours=false")
    assert json.loads(Path("out.json").read_text())["pieces"]
    image, deviation = (read_picture(name).pixels for name in ("out.h5", "out.uncertainty.h5"))
    assert 0.78 < np.mean(np.abs(image - truth) <= 1.645 * deviation) < 0.97
    assert Image.open("out.preview.png").width > 4 * 384


@settings(max_examples=10)
@given(width=st.floats(0, 2), radius=st.floats(2, 9), sharpened=st.booleans())
def test_the_bands_give_the_deviation_of_a_sum_of_correlated_errors(width, radius, sharpened):
    def shaped(x):
        x = ndimage.gaussian_filter(x, width, mode="wrap")
        return x - 0.6 * sharpened * ndimage.gaussian_filter(x, 2, mode="wrap")

    region, impulse = 1.0 * (np.hypot(*(np.indices((64, 64)) - 32)) < radius), np.zeros((64, 64))
    impulse[0, 0] = 1
    levels = with_bands(torch.tensor(shaped(impulse)))[1:].norm(dim=(1, 2), keepdim=True)
    exact = np.linalg.norm(shaped(region))
    assert float(deviation_of_sums(torch.tensor(region), levels)) == pytest.approx(exact, rel=0.2)


def test_sums_over_spots_hold():
    points = np.zeros((160, 160))
    points[10::20, 10::20] = 300
    x, (down, across) = blurred(points) + 5, np.indices(points.shape)
    result = recon.restore(counted(x), method="blind", uncertainty=True)
    regions = [np.hypot(down - i, across - j) < 4.5 for i, j in np.argwhere(points)]
    totals, deviations = np.transpose([result.sum(region) for region in regions])
    errors = (totals - [x[region].sum() for region in regions]) / deviations
    assert 0.6 < np.sqrt(np.mean(errors**2)) < 1.3
    # No estimate of so much light beats counting its photons, and a good one is hardly worse.
    assert result.sum() == pytest.approx((x.sum(), x.sum() ** 0.5), rel=0.4)
    assert result.sum(np.s_[3:9, 4:]) == result.sum((down >= 3) & (down < 9) & (across >= 4))
    assert result.sum(-0.5 * regions[0]) == pytest.approx((-totals[0] / 2, deviations[0] / 2))
    assert result.sum(np.zeros(x.shape)) == (0, 0)
    for region in (np.ones((3, 3)), "all", np.s_[1, 2, 3]):
        with pytest.raises(ReconError, match="region"):
            result.sum(region)
    with pytest.raises(ReconError, match="uncertainty=True"):
        recon.restore(counted(X), **QUICK).sum()


class Halving(torch.nn.Module):
    def forward(self, y, physics):
        return y / 2


def test_any_model_is_simulated_calibrated_and_kept(tmp_path):
    physics, state = Identity(GaussianNoise(0.2)), torch.get_rng_state()
    # Of a black scene it leaves half the noise.
    first = WithUncertainty(Halving()).solve(torch.zeros(1, 1, 32, 32), physics).maps["uncertainty"]
    assert float(first.square().mean().sqrt()) == pytest.approx(0.1, rel=0.05)
    assert torch.equal(state, torch.get_rng_state())
    *own, (y, _, x) = [(physics(x), physics, x) for x in torch.rand(5, 2, 1, 32, 32)]
    recon.save(model := recon.calibrate(Halving(), own), tmp_path / "own.ckpt")
    result = WithUncertainty(recon.load(tmp_path / "own.ckpt", trust=True)).solve(y, physics)
    assert interval_scores(result.image - x, result.maps["uncertainty"])[0]["coverage"] == pytest.approx(0.9, abs=0.03)
    assert recon.calibrate(model, own).deviation_factor == pytest.approx(model.deviation_factor, rel=1e-3)
    for method, warns in ((model, False), (Halving(), True)):
        notes = recon.restore(counted(X), method=method, uncertainty=True).notes
        assert any(note.code == "uncalibrated" for note in notes) == warns
    for problems in ([], [(y, x)], [(y, physics, x[:1])]):
        with pytest.raises(ReconError):
            recon.calibrate(model, problems)


def test_the_scores_of_gaussian_errors_are_the_textbooks():
    deviation = torch.linspace(0.1, 2, 40_000)
    figures, ratios = interval_scores(2 * deviation * torch.randn(40_000), deviation)
    assert figures["coverage"] == pytest.approx(0.589, abs=0.01) and figures["width"] == pytest.approx(3.29 * 1.05)
    assert conformal_factor([ratios]) == pytest.approx(2, rel=0.02)
    own, _ = reliability([interval_scores(deviation * torch.randn(40_000), deviation)[1]])
    assert np.allclose(own[0], np.linspace(0.05, 0.99, 48), atol=0.01)


@pytest.mark.slow
def test_evaluate_scores_the_intervals_and_writes_a_calibrated_checkpoint(cli):
    problem = "evaluate physics=identity noise=gaussian data.test_size=32"
    assert "rank correlation" in cli(f"{problem} method=general calibrate=own.ckpt output_dir=first")
    assert {"coverage", "width", "rank_correlation"} <= rows("first")[0].keys()
    assert Path("first/reliability.png").exists() and "Reliability" in Path("first/report.html").read_text("utf-8")
    cli(f"{problem} checkpoint=own.ckpt uncertainty=true output_dir=second")
    assert json.loads(Path("second/summary.json").read_text())["coverage"] == pytest.approx(0.9, abs=0.003)
    assert "exists" in cli(f"{problem} method=general calibrate=own.ckpt", fails=True)


@pytest.mark.slow
def test_its_network_trains(cli):
    data = "data=photographs data.patch_size=24 data.val_size=24 physics=identity ~physics.kinds ~physics.shares"
    cli(f"train experiment=deq_deviation {data} noise=gaussian trainer.max_steps=6 validate_first=true output_dir=run")
    first, last = (float(row["val/loss"]) for row in rows("run") if row["val/loss"])
    assert last < first


def test_a_chain_gives_the_same_by_each_way_in():
    physics, model = Identity(PoissonNoise(0.05, offset=0.3)), WithUncertainty(recon.load("tv", weight=4), 20)
    y = physics(torch.rand(1, 1, 16, 16))
    solved, direct = model.solve(y, physics), model.reconstruct(fidelity_for(y, physics), True)
    assert torch.equal(solved.image, direct.image)
    assert torch.equal(solved.maps["uncertainty"], direct.maps["uncertainty"])
    keys = QUICK | {"uncertainty": True, "uncertainty_steps": 20}
    whole, floats = (recon.restore(np.uint8(counted(X)), dtype=dtype, **keys) for dtype in ("same", "float32"))
    assert np.array_equal(whole.maps["uncertainty"], floats.maps["uncertainty"])
