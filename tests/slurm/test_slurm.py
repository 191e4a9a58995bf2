"""On a real Slurm. `make test-slurm` starts one for these."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from torch.testing import assert_close

from tests.cli.runs import DENOISER, TINY, rows, start, stored, wait_for

pytestmark = pytest.mark.skipif("RECON_TEST_SLURM" not in os.environ, reason="run by make test-slurm")
TRAIN = f"{DENOISER} data.steps_per_epoch=100 trainer.log_every_n_steps=20 trainer.max_steps=600"


def slurm(command):
    return subprocess.check_output(command.split(), text=True).split()


def is_training(folder):
    return (Path(folder) / "metrics.csv").exists() and rows(folder)


def logs(folder, job):
    return "".join(path.read_text() for path in Path(folder).glob(f".submitit/{job}/*_log.out"))


def test_each_way_of_stopping_a_job_of_an_array_requeues_it(cli):
    # Pre-emption, the warning of a time limit, and a plain SIGTERM.
    ways = ("scontrol requeue", "scancel --signal=USR2", "scancel --signal=TERM")
    sweep = start(f"{TRAIN} -m seed=0,1,2 cluster=slurm cluster.partition=test output_dir=sweep")
    for index, way in enumerate(ways):
        wait_for(lambda index=index: is_training(f"sweep/{index}"), 300)
        array = slurm("squeue --noheader --format=%F")[0]
        slurm(f"{way} {array}_{index}")
    assert sweep.wait(900) == 0
    for index in range(3):
        assert "Resuming from step" in logs("sweep", f"{array}_{index}")
        cli(f"{TRAIN} seed={index} output_dir=whole{index}")
        assert_close(stored(f"sweep/{index}")["state_dict"], stored(f"whole{index}")["state_dict"])


def test_a_two_task_job_requeues_and_a_cancelled_one_stays_cancelled(cli):
    submitter = start(
        f"{TRAIN} trainer.max_steps=100000 cluster=slurm trainer=ddp trainer.accelerator=cpu output_dir=job"
    )
    try:
        wait_for(lambda: is_training("job/0"), 300)
        (job,) = slurm("squeue --noheader --format=%i")
        slurm(f"scancel --signal=USR2 {job}")
        wait_for(lambda: "Resuming from step" in logs("job", job), 300)
        step = stored("job/0")["global_step"]
        wait_for(lambda: int(rows("job/0")[-1]["step"]) > step + 20, 300)
        slurm(f"scancel {job}")
        wait_for(lambda: not slurm("squeue --noheader"), 100)
        assert stored("job/0")["global_step"] > step
        assert slurm(f"squeue --noheader --states=all --format=%T --jobs={job}") == ["CANCELLED"]
    finally:
        submitter.kill()


def test_a_failed_task_ends_its_job_as_failed(cli, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    network = "method.network._target_=tests.cli.runs.Signalling method.network.marker=sent"
    failing = f"{network} method.network.number=0 method.network.whom=second trainer=ddp trainer.accelerator=cpu"
    assert start(f"train experiment=denoiser {TINY} {failing} cluster=slurm output_dir=job").wait(300) == 1
    (job,) = (path.name for path in Path("job/.submitit").glob("[0-9]*"))
    assert "a rank fails" in Path("job/0/error.txt").read_text()
    wait_for(lambda: slurm(f"squeue --noheader --states=all --format=%T --jobs={job}") == ["FAILED"], 60)


def test_a_folder_is_restored_by_a_job_array(cli):
    Path("raw").mkdir()
    for number in range(3):
        np.save(f"raw/{number}.npy", np.random.default_rng(number).random((24, 24)))
    assert "3 restored" in cli("restore raw out cluster=slurm cluster.partition=test cluster.max_parallel=2")
