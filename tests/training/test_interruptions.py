"""Signals, dead processes and jobs that start again."""

import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from torch.testing import assert_close

from recon.files.locks import owning
from recon.training.logger import CSVLog
from recon.training.modules import ReconstructionModule
from tests.cli.runs import DENOISER, SMALL_TESTS, TINY, rows, start, stored

NETWORK = "method.network._target_=tests.cli.runs.Signalling method.network.marker=sent"
TRAIN = f"train experiment=denoiser {TINY} {NETWORK} data.steps_per_epoch=8 trainer.max_steps=8"


@pytest.fixture(autouse=True)
def importable(monkeypatch):
    monkeypatch.setenv(
        "PYTHONPATH", os.pathsep.join([str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH", "")])
    )


@pytest.mark.slow
def test_signals_to_the_whole_group_spare_the_workers_and_save(cli):
    command = f"{TRAIN} method.network.whom=group"
    assert start(f"{command} data.workers=1 output_dir=run", start_new_session=True).wait(120) == 143
    assert stored("run")["global_step"] == 3
    for folder in ("run", "whole"):
        cli(f"{command} output_dir={folder}")
    assert_close(stored("run")["state_dict"], stored("whole")["state_dict"], rtol=0, atol=0)


@pytest.mark.slow
def test_a_killed_rank_ends_the_run_with_an_error(cli):
    keys = "method.network.whom=second method.network.number=9 trainer=ddp"
    run = start(f"{TRAIN} {keys}", stderr=subprocess.PIPE, text=True)
    assert "Process 1 of the run was killed by signal 9" in run.communicate(timeout=120)[1] and run.returncode == 1


@pytest.mark.slow
def test_an_evaluation_goes_on_where_it_was(cli, monkeypatch):
    command, step, seen = f"evaluate {SMALL_TESTS} method=richardson_lucy", ReconstructionModule.test_step, []

    def stopping(self, batch, index):
        seen.append(batch.groups[0].names[0])
        if len(seen) == 3:
            raise SystemExit(1)
        step(self, batch, index)

    monkeypatch.setattr(ReconstructionModule, "test_step", stopping)
    with pytest.raises(SystemExit):
        cli(f"{command} output_dir=cut")
    assert "Resuming after 2 images" in cli(f"{command} output_dir=cut") and seen[3:] == seen[2:3]
    cli(f"{command} output_dir=whole")
    assert [row["psnr"] for row in rows("cut")] == [row["psnr"] for row in rows("whole")]
    assert {path.name for path in Path("cut").iterdir()} == {path.name for path in Path("whole").iterdir()}


@pytest.mark.slow
def test_jobs_share_a_folder_and_a_rerun_does_what_is_missing(cli):
    Path("raw").mkdir()
    for name in "ab":
        np.save(f"raw/{name}.npy", np.random.default_rng(0).random((24, 24)))
    Path("raw/c.npy").write_text("broken")
    assert "Cannot read raw/c.npy" in cli("restore raw out method=none cluster=local", fails=True)
    written = [path.stat().st_mtime_ns for path in sorted(Path("out").glob("*.npy"))]
    Path("raw/c.npy").unlink()
    assert "0 restored, 2 finished before" in cli("restore raw out method=none cluster=local")
    assert len(written) == 2 and written == [path.stat().st_mtime_ns for path in sorted(Path("out").glob("*.npy"))]


@pytest.mark.slow
def test_ctrl_c_saves_and_says_how_to_go_on(cli, capsys):
    with pytest.raises(SystemExit) as stop:
        cli(f"{TRAIN} method.network.number=2 output_dir=run")
    assert stop.value.code == 130 and "Stopped at step 3" in capsys.readouterr().out
    assert stored("run")["global_step"] == 3


@pytest.mark.slow
def test_a_folder_has_one_run_and_trained_weights_are_never_replaced(cli):
    command = f"{DENOISER} trainer.max_steps=2 output_dir=run"
    with ThreadPoolExecutor(1) as other:
        other.submit((lock := owning(Path("run/run"))).__enter__).result()
        for second in (command, f"evaluate {SMALL_TESTS} method=richardson_lucy output_dir=run"):
            assert "Another run is writing run" in cli(second, fails=True)
        other.submit(lock.__exit__, None, None, None).result()
    cli(command)
    Path("run/checkpoints/last.ckpt").unlink()
    weights = Path("run/checkpoints/best.ckpt").read_bytes()
    assert "holds trained weights" in cli(command, fails=True)
    assert "holds a training run" in cli(f"evaluate {SMALL_TESTS} method=richardson_lucy output_dir=run", fails=True)
    assert Path("run/checkpoints/best.ckpt").read_bytes() == weights


def test_a_log_that_is_open_in_excel_goes_on_beside_it(tmp_path, monkeypatch):
    def refused(source, target):
        if target.name == "metrics.csv":
            raise PermissionError(13, "The process cannot access the file")
        return replace(source, target)

    log, replace = CSVLog(tmp_path), Path.replace
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="open elsewhere"):
        patch.setattr(Path, "replace", refused)
        log.log_metrics({"loss": 1.0}, 0)
        log.save()
    log = CSVLog(tmp_path)
    log.log_metrics({"loss": 0.5}, 1)
    log.save()
    assert [row["loss"] for row in rows(tmp_path)] == ["1", "0.5"] and len(list(tmp_path.iterdir())) == 1
