"""Callbacks, optimisers, schedules, loggers, and what a folder may resume with."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from PIL import Image
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch.testing import assert_close

import recon
from recon.training import Folder, ImageData
from tests.cli.own import pairs, write_folders
from tests.cli.runs import DENOISER, SMALL_TESTS, TINY, rows, stored

OWN_NETWORK = f"train experiment=denoiser {TINY} method.network._target_=tests.cli.own.Net trainer.max_steps=1"


@pytest.mark.slow
def test_adamw_follows_a_cosine_and_resumes_exactly(cli):
    command = f"{DENOISER} optimizer=adamw optimizer.betas=[0.8,0.9] scheduler=cosine trainer.max_steps=6 loss=mse"
    cli(f"{command} output_dir=whole")
    cli(f"{command} trainer.max_epochs=1 output_dir=parts")
    cli(f"{command} output_dir=parts")
    assert_close(stored("parts")["state_dict"], stored("whole")["state_dict"], rtol=0, atol=0)
    rates = [1e-3 * (1 + math.cos(math.pi * step / 6)) for step in range(6)]
    assert [float(row["train/lr"]) for row in rows("parts")] == pytest.approx(rates, rel=1e-4)
    group = stored("parts")["optimizer_states"][0]["param_groups"][0]
    assert list(group["betas"]) == [0.8, 0.9] and group["decoupled_weight_decay"]


def test_early_stopping_and_a_plateau_watch_the_validation(cli):
    command = f"{DENOISER} callbacks=[early_stopping,lr_monitor] callbacks.early_stopping.min_delta=99"
    plateau = "scheduler=plateau scheduler.patience=0 scheduler.threshold=9"
    cli(f"{command} callbacks.early_stopping.patience=3 {plateau} output_dir=run")
    assert stored("run")["global_step"] == 8
    assert [float(row["train/lr"]) for row in rows("run")][::2] == [2e-3, 2e-3, 1e-3, 5e-4]
    assert any(key.startswith("lr-") for key in rows("run")[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    "loss",
    [
        "loss._target_=torch.nn.SmoothL1Loss loss.beta=0.1",
        "loss._target_=torch.nn.functional.huber_loss",
        "loss._target_=deepinv.loss.SupLoss",
        "loss._target_=deepinv.loss.SureGaussianLoss loss.sigma=0.1",
        "loss._target_=deepinv.loss.R2RLoss noise.sigma=0.1 data.batch_size=1",
    ],
)
def test_every_group_is_open_to_a_users_class(cli, loss):
    cli(
        f"{DENOISER} trainer.max_steps=2 {loss} optimizer._target_=torch.optim.RMSprop output_dir=run",
        *("scheduler._target_=torch.optim.lr_scheduler.StepLR", "scheduler.step_size=1"),
        *("+callbacks.mine._target_=tests.cli.own.Marker", "+callbacks.mine.path=marker"),
    )
    assert Path("marker").read_text() == "RMSprop" and float(rows("run")[0]["train/gradient_norm"]) > 0
    assert [row["train/lr"] for row in rows("run")] == ["0.002", "0.0002"]


def test_several_loggers_get_the_curves(cli):
    other = "+logger.plain._target_=lightning.pytorch.loggers.CSVLogger +logger.plain.save_dir=plain"
    cli(f"{DENOISER} trainer.max_steps=2 logger=[csv,tensorboard] {other} output_dir=run")
    events = EventAccumulator("run/tensorboard").Reload()
    assert events.Scalars("val/psnr")[0].value == pytest.approx(float(rows("run")[-1]["val/psnr"]), abs=1e-3)
    assert events.Tags()["images"] == ["samples"] and "val/psnr" in next(Path("plain").rglob("metrics.csv")).read_text()


@pytest.mark.slow
def test_a_folder_names_what_differs_and_refuses_unless_told(cli):
    write_folders(photos=pairs()[1])
    command = (
        f"{DENOISER} data=folder data.root=photos optimizer.total_steps=-1 optimizer.warmup_steps=0 output_dir=run"
    )
    cli(f"{command} trainer.max_steps=2")
    command += " trainer.max_steps=4"
    assert "optimizer.lr (was 0.002, is 0.001)" in cli(f"{command} optimizer.lr=1e-3", fails=True)
    assert "data.patch_size (was 24, is 16)" in cli(f"{command} data.patch_size=16", fails=True)
    assert "allow_changes" not in cli(f"{command} method.network.blocks=2 allow_changes=true", fails=True)
    assert "more than trainer.max_steps=1" in cli(f"{command} trainer.max_steps=1", fails=True)
    Path("photos/0.tif").unlink()
    assert "another files" in cli(command, fails=True)
    assert "with another optimizer.lr" in cli(f"{command} optimizer.lr=1e-3 allow_changes=true")
    assert [row["train/lr"] for row in rows("run")] == ["0.002", "0.002", "0.001", "0.001"]


@pytest.mark.slow
def test_a_second_search_credits_no_old_score_to_new_settings(cli):
    search = f"{DENOISER} search=optuna search.trials=1 trainer.max_steps=2 output_dir=search"
    cli(f"{search} optimizer.lr=interval(0.001,0.002)")
    assert "another optimizer.lr" in cli(f"{search} optimizer.lr=interval(0.01,0.02)", fails=True)
    assert yaml.safe_load(Path("search/optimization_results.yaml").read_text())["best_params"]["optimizer.lr"] < 0.002
    assert "No result" not in cli("compare search")


@pytest.mark.slow
def test_a_run_without_validation_leaves_weights_and_resumes(cli):
    command = f"{DENOISER} trainer.limit_val_batches=0 trainer.max_steps=5"
    assert "Nothing was validated" in cli(f"{command} output_dir=whole")
    cli(f"{command} trainer.max_epochs=1 output_dir=parts")
    cli(f"{command} output_dir=parts")
    assert stored("parts")["global_step"] == 5
    weights = {f"model.{key}": value for key, value in recon.load("parts").state_dict().items()}
    assert_close(weights, dict(stored("whole")["state_dict"]), rtol=0, atol=0)


def test_redirected_output_has_a_line_at_each_validation_and_the_paths(cli):
    printed = cli(f"{DENOISER.replace('trainer.enable_progress_bar=false', '')} trainer.max_steps=4 output_dir=run")
    assert "Step 2 of 4: train/loss" in printed and "Step 4 of 4" in printed and "\r" not in printed
    assert printed.endswith("Run folder: run\nBest checkpoint: run/checkpoints/best.ckpt\n")


def test_a_corrupt_validation_image_is_named(cli):
    write_folders(photos=pairs(10)[1])
    Path("photos/9.tif").write_text("junk")
    with pytest.warns(UserWarning, match=r"Left out of validation.*9\.tif"):
        cli(f"{DENOISER} data=folder data.root=photos trainer.max_steps=1")


def test_flips_can_be_turned_off(cli):
    Path("text").mkdir()
    for name in "ab":
        Image.fromarray(np.add.outer(np.arange(20), 5 * np.arange(20)).astype(np.uint8)).save(f"text/{name}.png")

    def slopes(augment):
        patches = ImageData(Folder("text"), patch_size=8, augment=augment).patches()
        return {round(255 * float(patches[i].image.diff(dim=2).mean())) for i in range(40)}

    assert slopes(False) == {5} and slopes(True) == {-5, -1, 1, 5}
    assert "augment: false" in cli("train data.augment=false --cfg job")


@pytest.mark.slow
def test_a_checkpoint_with_its_own_classes_meets_the_problem_that_it_was_trained_on(cli):
    cli(f"{OWN_NETWORK} physics._target_=deepinv.physics.Denoising output_dir=run")
    assert "trust=true" in cli("evaluate checkpoint=run", fails=True)
    cli(f"evaluate checkpoint=run trust=true {SMALL_TESTS} output_dir=out")
    config = yaml.safe_load(Path("out/config.yaml").read_text())
    assert (config["physics"]["_target_"], config["noise"]["sigma"]) == ("deepinv.physics.Denoising", 0.03)


@pytest.mark.slow
def test_colour_and_grey_work_or_name_the_channels(cli):
    cli(f"{DENOISER} data.channels=3 method.network.channels=3 trainer.max_steps=1 output_dir=colour")
    cli(f"evaluate checkpoint=colour {SMALL_TESTS} output_dir=out")
    assert json.loads(Path("out/summary.json").read_text())["images"] == 3
    grey = f"evaluate {SMALL_TESTS} trust=true data.channels=1"
    assert "takes 3 channels, and the image has 1" in cli(f"{grey} checkpoint=colour", fails=True)
    assert "3 channels, not 1" in cli(f"{DENOISER} init=colour", fails=True)
    cli(f"{OWN_NETWORK} data.channels=3 method.network.channels=3 output_dir=own")
    assert "takes 3 channels, and the image has 1" in cli(f"{grey} checkpoint=own", fails=True)
    assert "PSNR" in cli(f"evaluate checkpoint=denoiser data.channels=3 {SMALL_TESTS}")
    assert torch.is_grad_enabled()
