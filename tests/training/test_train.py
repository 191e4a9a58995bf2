import errno
import json
import pathlib
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from PIL import Image
from torch.testing import assert_close

import recon
from recon.models.config import choices
from tests.cli.runs import DENOISER, SMALL_TESTS, TINY, rows, start, stored, wait_for
from tests.problems import blurred, photograph

SIGNALLING = (
    f"train experiment=denoiser {TINY} method.network._target_=tests.cli.runs.Signalling "
    "data.steps_per_epoch=5 trainer.max_steps=10"
)
OWN_DATA = (
    "adapt",
    "blind",
    "blind_colour",
    "blind_longer",
    "deq_further",
    "deq_volumes",
    "deq_faint",
    "deq_deviation",
    "deq_deviation_further",
    "deq_deviation_longer",
    "blind_deviation",
    "blind_deviation_further",
    "deq_graphics",
    "blind_colour_graphics",
    "denoiser_colour_graphics",
    "blind_deviation_grain",
    "blind_colour_deviation",
    "volumes",
)  # tested with their kinds of data
LATER_STAGES = [
    name for name in choices("experiment") if name.endswith(("_further", "_longer", "_warm")) and name not in OWN_DATA
]
pytestmark = pytest.mark.filterwarnings("ignore::recon.ConvergenceWarning")


@pytest.mark.slow
@pytest.mark.parametrize("experiment", LATER_STAGES)
def test_a_later_stage_fits_the_weights_that_it_starts_from(cli, experiment):
    assert "passed the check" in cli(f"train experiment={experiment} data=photographs dry_run=true")


@pytest.mark.slow
@pytest.mark.parametrize(
    "experiment", [name for name in choices("experiment") if name not in (*OWN_DATA, *LATER_STAGES)]
)
def test_every_experiment_trains_and_its_checkpoint_evaluates(cli, experiment):
    size = {"lista": 16, "vae": 28, "vae_faces": 64, "vae_patches": 8, "jpmap_patches": 8, "vae_crops": 16}.get(
        experiment, 24
    )
    channels = 3 if experiment in ("vae_faces", "vae_crops", "denoiser_colour") else 1
    data = f"data=photographs data.patch_size={size} data.val_size={size} data.channels={channels}"
    keys = "trainer.max_steps=2 trainer.precision=auto validate_first=true output_dir=run"
    if experiment.startswith(("vae", "jpmap_patches")):
        keys += " optimizer.warmup_steps=0"
    if experiment == "pnp_weakly_convex":  # two steps can only suit its thresholds to one level of noise
        keys += " optimizer.warmup_steps=0 noise.sigma=0.03"
    if experiment in ("deq_md_icnn", "deq_md_softplus"):
        keys += " method.solver.max_steps=10 method.training_solver.max_steps=10"
    cli(f"train experiment={experiment} {TINY} {data} {keys}")
    log = [row for row in rows("run") if row["train/loss"]]
    assert len(log) == 2 and all(float(row["train/gradient_norm"]) > 0 and row["train/skipped"] == "0" for row in log)
    # Shipped weights must still beat the input, and new ones must have gained on where they began.
    first, last = (row for row in rows("run") if row["val/psnr"])
    to_beat = last["val/input_psnr"] if stored("run")["config"]["init"] else first["val/psnr"]
    assert float(last["val/psnr"]) > float(to_beat)
    assert "PSNR" in cli(f"evaluate checkpoint=run {data} data.test_size={size} data.test_count=1")
    assert recon.load("run").state_dict().keys() == {key.removeprefix("model.") for key in stored("run")["state_dict"]}


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        "method.network=icnn init=null method.backward=jacobian_free method.training_solver=anderson "
        "method.training_solver.max_steps=5",
        "experiment=de_prox method.backward=least_squares method.backward.solver.max_steps=3 "
        "trainer.precision=bf16-mixed",
        "experiment=unrolled method.step=chambolle_pock method.tied=false method.checkpointing=true "
        "physics.boundary=unknown",
        "experiment=denoiser method.network=dncnn method.network.lipschitz=0.9 method.network.width=4 "
        "module.jacobian_penalty=0.01",
        "experiment=denoiser method.network._target_=deepinv.models.DnCNN method.network.pretrained=null "
        "method.network.depth=3 "
        "method.network.in_channels=1 method.network.out_channels=1",
    ],
)
def test_parts_can_be_swapped(cli, options):
    cli(f"train {TINY} {options} trainer.max_steps=1 output_dir=run")
    assert float(rows("run")[0]["train/gradient_norm"]) > 0
    assert any(parameter.numel() for parameter in recon.load("run").parameters())


@pytest.mark.slow
def test_a_run_folder_describes_itself(cli):
    printed = cli(f"train {TINY} trainer.max_steps=3 seed=7", "output_dir=my run, é=1")
    folder = Path("my run, é=1")
    assert {"train/steps", "train/residual", "train/unconverged", "train/backward_steps", "val/psnr"} <= rows(folder)[
        0
    ].keys()
    assert yaml.safe_load((folder / "config.yaml").read_text())["seed"] == 7
    assert json.loads((folder / "versions.json").read_text())["torch"] in torch.__version__
    assert Image.open(folder / "samples" / "step_000003.png").size == (78, 78)
    script = (
        "import sys, torch; c = torch.load(sys.argv[1], weights_only=True); print(c['format_version'], "
        "c['config']['seed'])"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", script, folder / "checkpoints/last.ckpt"], text=True) == "1 7\n"
    )
    pasted = printed.partition("Best checkpoint: ")[2].strip()
    assert "PSNR" in cli(f"evaluate {SMALL_TESTS} data.test_count=1 method.solver.max_steps=2", f"checkpoint={pasted}")


@pytest.mark.slow
def test_training_improves_validation_and_a_seed_repeats_it(cli):
    for name, seed in (("a", 0), ("b", 0), ("c", 1)):
        cli(f"{DENOISER} data.steps_per_epoch=10 trainer.max_steps=30 noise.sigma=0.1 seed={seed} output_dir={name}")
    scores = [float(row["val/psnr"]) for row in rows("a") if row["val/psnr"]]
    assert scores[-1] > scores[0] + 1
    assert rows("a") == rows("b") != rows("c")


@pytest.mark.slow
def test_two_epochs_a_resume_and_two_more_equal_four(cli):
    command = f"{DENOISER} trainer.max_steps=8 optimizer.warmup_steps=2"
    cli(f"{command} output_dir=whole")
    cli(f"{command} trainer.max_epochs=2 output_dir=parts")
    cli(f"{command} resume=parts output_dir=elsewhere")
    assert "Resuming from step 4" in cli(f"{command} output_dir=parts")
    for folder in ("parts", "elsewhere"):
        assert_close(stored(folder)["state_dict"], stored("whole")["state_dict"], rtol=0, atol=0)
    assert rows("parts") == rows("whole")
    assert "another seed" in cli(f"{command} seed=1 output_dir=parts", fails=True)
    assert "weights alone" in cli(f"{command} resume=parts/checkpoints/best.ckpt", fails=True)


@pytest.mark.slow
def test_sigterm_saves_in_mid_epoch_and_the_run_continues_exactly(cli):
    with pytest.raises(SystemExit, match="143"):
        cli(f"{SIGNALLING} method.network.marker=sent output_dir=parts")
    assert stored("parts")["global_step"] == 3
    for folder in ("parts", "whole"):
        cli(f"{SIGNALLING} method.network.marker=sent output_dir={folder}")
    assert_close(stored("parts")["state_dict"], stored("whole")["state_dict"], rtol=0, atol=0)


@pytest.mark.slow
def test_kill_9_leaves_a_checkpoint_that_resumes(cli):
    command = f"{DENOISER} data.steps_per_epoch=1 output_dir=run"
    process = start(f"{command} trainer.max_steps=5000")
    try:
        wait_for(lambda: Path("run/checkpoints/last.ckpt").exists())
    finally:
        process.kill()
        process.wait()
    step = stored("run")["global_step"]
    cli(f"{command} trainer.max_steps={step + 1}")
    assert stored("run")["global_step"] == step + 1 and not list(Path("run/checkpoints").glob(".*"))


@pytest.mark.slow
def test_a_full_disk_keeps_the_last_checkpoint(cli, monkeypatch):
    def half_written(path, content):
        with path.open("wb") as stream:
            stream.write(content[:100])
        raise OSError(errno.ENOSPC, "No space left on device")

    cli(f"{DENOISER} trainer.max_steps=2 output_dir=run")
    with monkeypatch.context() as patch:
        patch.setattr(pathlib.Path, "write_bytes", half_written)
        assert "No space left" in cli(f"{DENOISER} trainer.max_steps=4 output_dir=run", fails=True)
    assert "Resuming from step 2" in cli(f"{DENOISER} trainer.max_steps=4 output_dir=run")


def test_a_folder_of_mixed_files_trains(cli):
    Path("photos/sub").mkdir(parents=True)
    Image.fromarray((255 * photograph(10, colour=True)).astype(np.uint8)).save("photos/B é.PNG")
    Image.fromarray((4095 * photograph(40)).astype(np.uint16)).save("photos/a.tif")
    np.save("photos/sub/stack.npy", np.random.default_rng(0).random((5, 30, 20)))
    for junk in (".DS_Store", "._a.png", "notes.txt", "broken.png"):
        Path("photos", junk).write_text("junk")
    with pytest.warns(UserWarning, match="Left out of training.*broken.png"):
        cli(f"{DENOISER} data=folder data.root=photos data.channels=3 trainer.max_steps=6 output_dir=run")
    assert recon.load("run").network(blurred()[0], 0.1).isfinite().all()


def test_two_runs_in_one_second_get_two_folders(cli, monkeypatch):
    monkeypatch.setattr("time.strftime", lambda *_: "now")
    assert len({cli("train --cfg").partition("output_dir: ")[2].split()[0] for _ in range(2)}) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("experiment=deq_mb", "Did you mean 'deq_md'"),
        ("trainer.max_step=3", "Did you mean 'trainer.max_steps'"),
        ("method.solver.tolerence=1", "Did you mean 'method.solver.tolerance'"),
        ("method.solver=andersen", "Did you mean 'anderson'"),
        ("seed=0,1", "add -m"),
        ("data=folder", "needs data.root"),
        ("data=folder data.root=nowhere", "nowhere is not a folder"),
        ("noise.gain=-1", "noise.gain must be a positive number"),
        ("method=tv", "nothing to train"),
        ("experiment=de_prox noise=poisson", "no safe step size"),
        ("experiment=deq_md method.network=icnn", "init=null"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(cli, options, message):
    assert message in cli(f"train {options}", fails=True)
    assert not list(Path().iterdir())


@pytest.mark.slow
def test_a_compiled_denoiser_trains_to_the_same_weights(cli, monkeypatch):
    graphs = []

    def backend(graph, _):  # traces as the real one does, but needs no compiler
        graphs.append(graph)
        return graph.forward

    monkeypatch.setattr(torch, "compile", partial(torch.compile, backend=backend))
    for compiled in ("true", "false"):
        cli(f"{DENOISER} trainer.max_steps=2 module.compiled={compiled} output_dir=run_{compiled}")
    assert len(graphs) == 1
    torch.testing.assert_close(stored("run_true")["state_dict"], stored("run_false")["state_dict"])
    assert "second derivatives" in cli("train experiment=energy module.compiled=true", fails=True)


@pytest.mark.slow
def test_a_run_that_began_with_a_cold_start_goes_on_with_one(cli):
    command = f"train experiment=de_prox data=photographs {TINY} method.solver.max_steps=3 output_dir=run"
    cli(command, "~method.warm_steps", "trainer.max_steps=1")
    assert "Resuming from step 1" in cli(command, "trainer.max_steps=2")
    assert recon.load("run/checkpoints/last.ckpt").warm_steps == 0
    assert "method.warm_steps" in cli(command, "trainer.max_steps=3", "method.warm_steps=2", fails=True)
