"""From runs to a table: the statistics against SciPy, and what may share a row."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import tifffile
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import recon
from recon.evaluation.images import image_path
from recon.evaluation.tables import csv_text
from recon.evaluation.typesetting import latex, markdown
from recon.jobs.comparing import compared
from tests.cli.runs import DENOISER, SMALL_TESTS, rows

IMAGES = ["a.png", "=b.png", "c.png", "d.png", "e.png"]


def write_run(folder, scores, method="net", sigma=0.1, training=None, weights=None, seed=0, images=IMAGES, **more):
    folder.mkdir(parents=True)
    config = {"method": {"name": method}, "noise": {"sigma": sigma}, "seed": seed, "checkpoint": weights} | more
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    table = [{"image": name, "psnr": float(v), "status": "converged"} for name, v in zip(images, scores, strict=True)]
    (folder / "metrics.csv").write_text(csv_text(table), newline="")
    if training is not None:
        (folder / "training.yaml").write_text(yaml.safe_dump({"weights": weights, "config": training}))


@settings(max_examples=8)
@given(st.integers(0, 1000), st.integers(2, 4))
def test_the_spreads_and_the_paired_interval_are_scipys(tmp_path_factory, draw, seeds):
    folder, rng = tmp_path_factory.mktemp("runs"), np.random.default_rng(draw)
    ours, theirs = 30 + rng.normal(size=(2, seeds, 5)) + 3 * rng.normal(size=5), 29 + rng.normal(size=(2, 5))
    for i, sigma in enumerate((0.1, 0.2)):
        write_run(folder / f"tv{i}", theirs[i][::-1], "tv", sigma, images=IMAGES[::-1])
        for seed in range(seeds):
            write_run(folder / f"{i}{seed}", ours[i, seed], sigma=sigma, training={"seed": seed}, weights=f"w{i}{seed}")
    records = recon.compare(folder, rows="method", columns="noise.sigma", against="tv")
    for i, record in enumerate(record for record in records if record["method"] == "net"):
        interval = stats.ttest_rel(ours[i].mean(0), theirs[i]).confidence_interval()
        assert record == pytest.approx(
            {"method": "net", "noise.sigma": (0.1, 0.2)[i], "runs": seeds, "images": 5, "unconverged": 0}
            | {"psnr": ours[i].mean(), "psnr_standard_error": stats.sem(ours[i].mean(0))}
            | {"psnr_seed_deviation": stats.tstd(ours[i].mean(1)), "psnr_difference": ours[i].mean() - theirs[i].mean()}
            | {"psnr_difference_low": interval.low, "psnr_difference_high": interval.high}
        )
    assert len(json.loads(json.dumps(records))) == 4 and not list(folder.glob("comparison*"))


def test_only_seeds_share_a_row(tmp_path):
    flat = np.arange(5.0)
    for name, lr, seed, weights in (
        ("a", 1, 0, "a"),
        ("b", 1, 1, "b"),
        ("c", 2, 0, "c"),
        ("d", 2, 0, "d"),
        ("e", 1, 1, "b"),
    ):
        write_run(tmp_path / name, flat, training={"seed": seed, "optimizer": {"lr": lr}}, weights=weights)
    for name in ("old1", "old2"):  # the last release kept nothing of the training
        write_run(tmp_path / name, flat, weights=name)
    with pytest.warns(UserWarning, match="repeats another run: e"):
        records = recon.compare(tmp_path)
    assert [(r["training.optimizer.lr"], r["model"], r["runs"]) for r in records] == [
        (1, None, 2), (2, "c", 1), (2, "d", 1), (None, "old1", 1), (None, "old2", 1)
    ]  # fmt: skip


def test_the_best_of_each_problem_is_bold_and_what_is_missing_is_said(tmp_path):
    odd = "*σ_é 汉 & 50% [x]"
    for i, (method, sigma, level) in enumerate(
        (("tv", 0.1, 30), (odd, 0.1, 31), ("tv", 0.2, 28), (odd, 0.2, 27), (odd, 0.3, 9))
    ):
        write_run(tmp_path / str(i), level + np.arange(5.0), method, sigma)
    write_run(tmp_path / "5", [30.0] * 4, "tv", 0.1, seed=1, images=IMAGES[:4])
    write_run(tmp_path / "6", [np.nan] * 5, "broken", 0.1)
    comparison = compared(tmp_path, "method", "noise.sigma", "tv")
    text, source = markdown(comparison), latex(comparison)
    assert text.count("**") == 4 and "**33.00** ±" in text and "**30.00** ±" in text and "| failed" in text
    assert "since some seeds lack them: e.png" in text and "Not paired" in text and "n = 4 to 5 images" in text
    assert r"{*}$\sigma$\_é U+6C49 \& 50\% {[}x] & \textbf{33.00}" in source
    if shutil.which("pdflatex"):
        (tmp_path / "paper.tex").write_text(
            rf"\documentclass{{article}}\begin{{document}}{source}\end{{document}}", "utf-8"
        )
        subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, check=True, capture_output=True)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("against=pnp", "baselines=[pnp]"),
        ("rows=noise.sigam", "noise.sigma"),
        ("rows=method columns=method", "both"),
        ("zoom=a.png:1,2", "LEFT,TOP,SIDE"),
        ("zoom=a.png", "save_images=true"),
        ("colums=x", "columns"),
    ],
)
def test_a_wrong_key_names_its_remedy_and_writes_nothing(cli, words, said):
    write_run(Path("runs/0"), range(5))
    assert said in cli(f"compare runs {words}", fails=True) and not list(Path("runs").glob("*.*"))


@given(st.text("./\\:a%\0", max_size=8))
def test_no_name_of_an_image_leaves_its_folder(name):
    path = image_path(Path("run"), "result", name)
    assert path.is_relative_to("run/images") and ".." not in path.parts


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::recon.ConvergenceWarning")
def test_each_run_of_a_sweep_is_scored_at_its_own_settings_beside_its_baselines(cli):
    cli(f"{DENOISER} -m noise.sigma=0.05,[0.1,0.4] trainer.max_steps=1", "output_dir=my, sweep")
    Path("my, sweep/2").mkdir()
    Path("my, sweep/2/error.txt").write_text("it failed")
    metrics = "metrics=nmse +metrics.l1._target_=torch.nn.functional.l1_loss"
    metrics += " +metrics.l2._target_=torchmetrics.MeanSquaredError"
    more = (
        f"{metrics} baselines=[none,deepinv.models.MedianFilter] save_images=true data.test_count=2 output_dir=scores"
    )
    with pytest.warns(UserWarning, match="2 has no checkpoint"):
        printed = cli(f"evaluate {SMALL_TESTS} {more}", "checkpoint=my, sweep")
    assert "sweep/0 at physics=identity, noise=gaussian (sigma=0.05" in printed and "(sigma=0.2" in printed
    image, truth = (tifffile.imread(f"scores/1/{kind}/camera.png.tif") for kind in ("images", "truths"))
    expected = {"l1": np.abs(image - truth).mean(), "l2": ((image - truth) ** 2).mean()}
    expected["nmse"] = expected["l2"] / (truth**2).mean()
    assert {key: float(rows("scores/1")[0][key]) for key in expected} == pytest.approx(expected, rel=1e-4)
    assert float(rows("scores/1", "curves.csv")[0]["psnr"]) == float(rows("scores/1")[0]["psnr"])
    records = recon.compare("scores", against="none")
    assert [(r["method"], r["noise.sigma"]) for r in records[:2]] == [("denoiser", 0.05), ("denoiser", 0.2)] and len(
        records
    ) == 6
    assert all(
        r["psnr_difference"] == pytest.approx(r["psnr"] - r["input_psnr"]) for r in records if r["method"] != "none"
    )
