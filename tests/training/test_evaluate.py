import json
import re
import shutil
import subprocess
import sys
import urllib.error
from pathlib import Path

import numpy as np
import pytest
import torch
import torchvision
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio

from recon.evaluation.metrics import psnr
from recon.models.config import choices
from tests.cli.runs import SMALL_TESTS, rows
from tests.problems import photograph

ROOT = Path(__file__).parents[2]
HOSTILE = "=1+1<img src=x onerror=alert(1)>.png"


@pytest.fixture
def folder(cli):
    Path("test").mkdir()
    for name, size in ((HOSTILE, 24), ("a.png", 24), ("b.png", 24), ("c.png", 31), ("d.png", 24)):
        Image.fromarray(np.uint8(255 * np.roll(photograph(size), len(name) + ord(name[0])))).save(f"test/{name}")
    return "evaluate data=folder data.root=test trainer.enable_progress_bar=false"


@pytest.mark.slow
def test_the_report_is_whole_and_names_stay_text(cli, folder):
    cli(f"{folder} output_dir=out")
    table, page = rows("out"), Path("out/report.html").read_text("utf-8")
    assert table[0]["image"] == f"'{HOSTILE}" and {"psnr", "ssim", "steps", "seconds", "status"} <= table[0].keys()
    assert json.loads(Path("out/summary.json").read_text())["psnr"] == pytest.approx(
        np.mean([float(row["psnr"]) for row in table])
    )
    sources = re.findall(r'<img src="?([^" ]*)', page)
    assert len(sources) == 1 + 3 * 5 and all(source.startswith("data:image/png") for source in sources)
    assert "&lt;img src=x" in page


@pytest.mark.slow
def test_metrics_do_not_depend_on_the_batch_size(cli, folder):
    for size in (1, 2, 5):
        cli(
            f"{folder} method=tv method.weight=4 physics.kernel=shake:5 noise.gain=[0.01,0.1] "
            f"method.solver.tolerance=1e-3 data.batch_size={size} output_dir=b{size}"
        )
    first, *others = (
        [float(row[key]) for row in rows(f"b{size}") for key in ("psnr", "ssim", "steps")] for size in (1, 2, 5)
    )
    assert all(other == pytest.approx(first, abs=1e-4) for other in others)


def test_an_unreadable_file_is_listed_and_the_rest_are_scored(cli, folder):
    Path("test/b.png").write_text("junk")
    assert "b.png" in cli(f"{folder} method=richardson_lucy output_dir=out", fails=True)
    assert len(rows("out")) == 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("group", "name"),
    [(g, n) for g in ("physics", "noise") for n in choices(g) if n not in ("auto", "mixture", "microscopes")],
)
def test_every_physics_and_noise_evaluates(cli, group, name):
    other = "physics=identity" if group == "noise" else "noise=gaussian"
    cli(f"evaluate {SMALL_TESTS} data.test_count=1 method=pnp {group}={name} {other} output_dir=out")
    assert float(rows("out")[0]["psnr"]) > max(float(rows("out")[0]["input_psnr"]), 18)


@pytest.mark.slow
def test_microscopes_evaluate_on_drawn_volumes(cli):
    volumes = "data=volumes data.ingredients.head=null data.test_size=32 data.test_count=1"
    cli(f"evaluate {volumes} method=deq physics=microscopes noise=gaussian output_dir=out")
    assert float(rows("out")[0]["psnr"]) > max(float(rows("out")[0]["input_psnr"]), 18)


@pytest.mark.slow
@pytest.mark.parametrize("data", ["ultrasound", "textures"])
def test_segmentation_is_scored(cli, data):
    assert "Overall accuracy" in cli(
        f"evaluate data={data} data.size=48 data.test_count=1 method=ggd method.solver.max_steps=20 output_dir=out"
    )
    assert "true labels" in Path("out/report.html").read_text("utf-8") and float(rows("out")[0]["accuracy"]) > 0.4


def test_psnr_is_that_of_scikit_image_after_clipping():
    image, truth = 1.4 * torch.rand(2, 3, 9, 9) - 0.2, torch.rand(2, 3, 9, 9)
    assert np.allclose(
        psnr(image, truth),
        [peak_signal_noise_ratio(t.numpy(), i.numpy().clip(0, 1)) for i, t in zip(image, truth, strict=True)],
    )


@pytest.mark.slow
def test_lpips_is_scored_or_says_that_its_weights_are_missing(cli, monkeypatch):
    def offline(*_, **__):
        raise urllib.error.URLError("no network")

    command, weights = (
        f"evaluate {SMALL_TESTS} method=richardson_lucy lpips=true output_dir=out",
        torchvision.models.AlexNet_Weights,
    )
    monkeypatch.setattr(weights, "get_state_dict", offline)
    assert "AlexNet weights" in cli(command, fails=True)
    monkeypatch.setattr(weights, "get_state_dict", lambda *_, **__: torchvision.models.alexnet().state_dict())
    cli(command)
    assert all(float(row["lpips"]) > 0 for row in rows("out"))


@pytest.mark.slow
def test_the_demo_runs_from_a_wheel_in_an_empty_folder(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT],
        check=True,
        capture_output=True,
    )
    shutil.unpack_archive(next(tmp_path.glob("*.whl")), tmp_path / "site", "zip")
    (tmp_path / "empty").mkdir()
    script = (
        "import sys; sys.path.insert(0, '../site'); import recon.cli; assert '/site/recon' in "
        "recon.__file__; recon.cli.main(['demo'])"
    )
    table = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path / "empty", text=True)
    cases = [list(map(float, re.findall(r"(\d+\.\d+) dB", part))) for part in table.split("measurement")[1:]]
    assert len(cases) == 3 and all(scores[-1] > max(scores[:-1]) + 0.5 for scores in cases)
    assert (tmp_path / "empty/recon-demo/demo.png").exists()
