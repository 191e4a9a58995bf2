"""What reaches a cluster's queue, and what Slurm's variables mean."""

import os
import socket
import subprocess
from pathlib import Path

import optuna
import pytest

from recon.training.assembly import started_by_slurm
from tests.cli.runs import DENOISER, rows, start

ALLOCATION = {"SLURM_NTASKS": "4", "SLURM_JOB_ID": "7", "SLURM_PROCID": "0", "SLURM_LOCALID": "0"}
FOUR = {"devices": 4}


@pytest.mark.slow
def test_a_job_that_would_fail_is_not_queued(cli, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert "No Slurm was found" in cli(f"{DENOISER} cluster=slurm", fails=True)
    said = cli(f"{DENOISER} cluster=local data=folder data.root=nowhere seed=0,1", fails=True)
    assert "Nothing was queued" in said and "nowhere" in said and "cluster.check=false" in said
    assert "method.depht" in cli("evaluate method=pnp method.depht=3 dry_run=true", fails=True)
    assert not list(Path().iterdir())


@pytest.mark.slow
def test_a_dry_run_prints_the_script_with_the_users_setup_and_cpus_for_the_workers(cli):
    script = cli(
        f"{DENOISER} cluster=slurm dry_run=true seed=0,1 data.workers=8", 'hydra.launcher.setup=["module load a"]'
    )
    assert {"export SLURM_KILL_BAD_EXIT=1", "module load a", "#SBATCH --cpus-per-task=9"} <= set(script.splitlines())
    assert "--array=0-1" in script and not list(Path().iterdir())


@pytest.mark.parametrize(
    ("more", "trainer", "is_task"),
    [
        ({"SLURM_JOB_NAME": "interactive"}, FOUR, False),
        ({"SLURM_JOB_NAME": "mine", "SLURM_STEP_ID": "4294967290"}, FOUR, False),
        ({"SLURM_JOB_NAME": "bash", "SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "4"}, {"devices": 1}, False),
        ({"SLURM_JOB_NAME": "zsh", "SLURM_STEP_ID": "0", "SLURM_PTY_PORT": "1"}, FOUR, False),
        ({"SLURM_JOB_NAME": "interactive", "SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "4"}, FOUR, True),
        ({"SLURM_JOB_NAME": "recon", "SLURM_STEP_ID": "0"}, FOUR, True),
    ],
)
def test_a_shell_in_an_allocation_is_no_task(monkeypatch, more, trainer, is_task):
    monkeypatch.setattr(os, "environ", ALLOCATION | more)
    assert started_by_slurm(trainer) == is_task


@pytest.mark.slow
def test_two_nodes_on_loopback_take_the_step_of_a_shell_in_their_allocation(cli, monkeypatch):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = str(probe.getsockname()[1])
    job = ALLOCATION | {
        "SLURM_NTASKS": "2",
        "SLURM_NTASKS_PER_NODE": "1",
        "SLURM_STEP_ID": "0",
        "SLURM_JOB_NAME": "recon",
    }
    job |= {"SLURM_NODELIST": "127.0.0.1", "MASTER_PORT": port, "GLOO_SOCKET_IFNAME": socket.if_nameindex()[0][1]}
    command = f"{DENOISER} trainer.max_steps=1"
    nodes = [
        start(
            f"{command} trainer=ddp trainer.accelerator=cpu trainer.devices=1 trainer.num_nodes=2 output_dir=two",
            env=os.environ | job | {"SLURM_PROCID": rank, "SLURM_NODEID": rank},
            stdout=subprocess.DEVNULL,
        )
        for rank in "01"
    ]
    try:
        for name, value in (ALLOCATION | {"SLURM_JOB_NAME": "interactive", "SLURM_STEP_ID": "4294967290"}).items():
            monkeypatch.setenv(name, value)
        cli(f"{command} data.batch_size=4 output_dir=one")
        assert [node.wait(300) for node in nodes] == [0, 0]
    finally:
        for node in nodes:
            node.kill()
    for key in ("train/gradient_norm", "val/psnr"):
        assert float(rows("two")[0][key]) == pytest.approx(float(rows("one")[0][key]), rel=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
@pytest.mark.parametrize("sampler", ["tpe", "random", "cmaes", "nsgaii", "grid"])
def test_each_sampler_searches(cli, monkeypatch, sampler):
    monkeypatch.setattr("recon.cli.train.run", lambda config: -config["optimizer"]["clip"])
    values = "1,2" if sampler == "grid" else "interval(1.0,2.0)"
    printed = cli(
        f"train search=optuna hydra/sweeper/sampler={sampler} search.trials=3 optimizer.clip={values} output_dir=s"
    )
    trials = optuna.load_study(study_name="recon", storage="sqlite:///s/optuna.db").trials
    assert f"Best of {len(trials)} trials" in printed and all(trial.state.name == "COMPLETE" for trial in trials)
    assert len({trial.value for trial in trials}) == len(trials) == (2 if sampler == "grid" else 3)
