import os
from pathlib import Path

import numpy as np
import optuna
import pytest
import yaml
from omegaconf import OmegaConf
from PIL import Image
from torch.testing import assert_close

from tests.cli.runs import DENOISER, SMALL_TESTS, TINY, rows, stored

ROOT = str(Path(__file__).parents[2])
pytestmark = pytest.mark.filterwarnings("ignore::recon.ConvergenceWarning")


def wandb_records(folder):
    """What the real client wrote offline, a list for each time that it started."""
    from wandb.proto.wandb_internal_pb2 import Record

    def records(content):
        # LevelDB's log format: blocks of 32 KiB, holding pieces with a 7-byte header.
        position, pending = 7, b""
        while position + 7 <= len(content):
            if -position % 32768 in range(1, 7):
                position += -position % 32768
                continue
            length, kind = int.from_bytes(content[position + 4 : position + 6], "little"), content[position + 6]
            pending, position = pending + content[position + 7 : position + 7 + length], position + 7 + length
            if kind in (1, 4):
                yield Record.FromString(pending)
                pending = b""

    return [list(records(path.read_bytes())) for path in sorted(Path(folder).glob("wandb/offline-*/*.wandb"))]


@pytest.fixture
def offline(monkeypatch, tmp_path):
    for name in ("CACHE", "CONFIG", "DATA"):
        monkeypatch.setenv(f"WANDB_{name}_DIR", str(tmp_path / "wandb_home"))
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    yield "logger=wandb logger.offline=true"
    import wandb

    wandb.teardown()


@pytest.mark.slow
def test_two_processes_take_the_step_of_one_on_the_joint_batch(cli):
    command = f"train experiment=deq_md {TINY} trainer.precision=32-true trainer.max_steps=1 method.solver.max_steps=3"
    cli(f"{command} data.batch_size=4 output_dir=one")
    Path("signal.py").write_text("raise SystemExit('the working folder was imported from')")
    cli(f"{command} trainer=ddp output_dir=two")
    # After one step, the optimiser's first moments are the gradient.
    one, two = (
        [
            state.get("exp_avg", state.get("momentum"))
            for _, state in sorted(stored(folder)["optimizer_states"][0]["state"].items())
        ]
        for folder in ("one", "two")
    )
    assert_close(one, two, rtol=0.01, atol=0.01 * max(moment.abs().max() for moment in one))
    for key in ("train/gradient_norm", "val/psnr"):
        assert float(rows("one")[0][key]) == pytest.approx(float(rows("two")[0][key]), rel=0.01)


@pytest.mark.slow
def test_a_sweep_of_two_process_runs_counts_each_image_once(cli):
    command = f"evaluate {SMALL_TESTS} method=richardson_lucy"
    cli(f"{command} -m trainer=ddp noise.gain=0.01,0.025 output_dir=sweep")
    cli(f"{command} output_dir=single")
    assert sorted(path.name for path in Path().iterdir()) == ["single", "sweep"]
    assert sorted(path.name for path in Path("sweep").iterdir()) == ["0", "1", "multirun.yaml"]
    assert [(row["image"], row["psnr"]) for row in rows("sweep/1")] == [
        (row["image"], row["psnr"]) for row in rows("single")
    ]
    assert len(rows("sweep/0")) == 3


@pytest.mark.slow
def test_a_failed_run_loses_no_other_and_the_rest_compare(cli):
    sweep = f"evaluate -m {SMALL_TESTS} method=richardson_lucy,red,tv seed=0,1 physics.kernel=shake:7"
    assert "2 of the sweep's runs failed" in cli(sweep, "output_dir=my sweep, é", fails=True)
    folder = Path("my sweep, é")
    assert [row["input_psnr"] for row in rows(folder / "0")] == [row["input_psnr"] for row in rows(folder / "4")]
    assert "No result: 2" in cli("compare", folder)
    table, scores = rows(folder, "comparison.csv"), [float(row["psnr"]) for run in "45" for row in rows(folder / run)]
    assert [(row["method"], row["runs"]) for row in table] == [("richardson_lucy", "2"), ("tv", "2")]
    assert float(table[1]["psnr"]) == pytest.approx(np.mean(scores))
    assert float(table[1]["psnr_standard_error"]) == pytest.approx(
        np.std(np.reshape(scores, (2, 3)).mean(0), ddof=1) / 3**0.5
    )
    assert r"richardson\_lucy & 2" in (folder / "comparison.tex").read_text()
    assert Image.open(folder / "comparison.png").width > 500


@pytest.mark.slow
def test_a_three_seed_sweep_is_three_wandb_runs_in_one_group(cli, offline):
    cli(f"{DENOISER} -m {offline} seed=0,1,2 trainer.max_steps=2 output_dir=sweep")
    logs = [records for seed in range(3) for records in wandb_records(f"sweep/{seed}")]
    runs = [next(record.run for record in records if record.HasField("run")) for records in logs]
    assert len({run.run_id for run in runs}) == len(runs) == 3 and {run.run_group for run in runs} == {"sweep"}
    seeds = [
        item.value_json for records in logs for record in records for item in record.config.update if item.key == "seed"
    ]
    assert sorted(set(seeds)) == ["0", "1", "2"]
    logged = {(item.key or item.nested_key[0]) for record in logs[0] for item in record.history.item}
    assert {"val/psnr", "train/steps", "samples"} <= logged
    assert any(record.artifact.type == "model" for record in logs[0])
    assert "| denoiser | 3 " in cli(f"compare sweep {offline}")
    (records,) = wandb_records("sweep")
    assert {"comparison", "figures/comparison"} <= {i.key or i.nested_key[0] for r in records for i in r.history.item}


@pytest.mark.slow
def test_optuna_finds_the_best_run_and_passes_over_failures(cli):
    search = (
        f"{DENOISER} search=optuna search.trials=5 trainer.max_steps=2 "
        "optimizer.lr=interval(-0.04,0.03) output_dir=search"
    )
    assert "optimizer.lr must be" in cli(search, fails=True)
    scores = [float(rows(path.parent)[-1]["val/psnr"]) for path in Path("search").glob("*/metrics.csv")]
    best = yaml.safe_load(Path("search/optimization_results.yaml").read_text())
    assert 0 < len(scores) < 5 and best["best_value"] == pytest.approx(max(scores), abs=1e-3)
    assert "optimizer.lr" in cli("compare search")


@pytest.mark.slow
def test_a_requeued_job_continues_its_own_checkpoint_and_wandb_run(cli, offline, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([ROOT, os.environ.get("PYTHONPATH", "")]))
    network = "method.network._target_=tests.cli.runs.Signalling method.network.marker=sent"
    command = f"train experiment=denoiser {TINY} {network} data.steps_per_epoch=5 trainer.max_steps=10"
    cli(f"{command} {offline} cluster=local output_dir=job")
    assert "Resuming from step 3" in next(Path("job/.submitit").glob("*/*_log.out")).read_text()
    ids = [record.run.run_id for records in wandb_records("job/0") for record in records if record.HasField("run")]
    assert len(wandb_records("job/0")) == 2 and len(set(ids)) == 1
    assert any(record.HasField("preempting") for record in wandb_records("job/0")[0])
    cli(f"{command} output_dir=whole")
    assert_close(stored("job/0")["state_dict"], stored("whole")["state_dict"])


def test_slurm_settings_reach_the_launcher(cli):
    words = (
        "cluster=slurm trainer=ddp trainer.devices=4 cluster.gpus=4 cluster.nodes=3 "
        "cluster.partition=big cluster.minutes=5"
    )
    config = OmegaConf.create(cli(f"train {words} --cfg all"))
    launcher = config.hydra.launcher
    assert (
        launcher.partition,
        launcher.gpus_per_node,
        launcher.tasks_per_node,
        launcher.nodes,
        launcher.timeout_min,
    ) == ("big", 4, 4, 3, 5)
    assert config.trainer.num_nodes == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "gpus"),
    [("trainer=ddp", 2), ("trainer=ddp trainer.accelerator=cpu", None), ("trainer=gpu cluster.gpus=0", 0)],
)
def test_a_trainer_asks_slurm_for_its_gpus(cli, words, gpus):
    assert OmegaConf.create(cli(f"train cluster=slurm {words} --cfg all")).hydra.launcher.gpus_per_node == gpus


@pytest.mark.slow
def test_a_search_goes_on_where_it_was_on_a_log_scale(cli):
    search = f"{DENOISER} search=optuna trainer.max_steps=1 optimizer.lr=interval(1e-6,1e-2) output_dir=search"
    cli(f"{search} search.trials=1")
    study = optuna.load_study(study_name="recon", storage="sqlite:///search/optuna.db")
    cut_short = study.ask(study.trials[0].distributions)
    assert "Best of 3 trials" in cli(f"{search} search.trials=3")
    assert [trial.state.name for trial in study.trials] == ["COMPLETE"] * 3
    rates = [stored(f"search/{i}")["config"]["optimizer"]["lr"] for i in range(3)]
    assert len(set(rates)) == 3 and rates[1] == cut_short.params["optimizer.lr"]
    assert study.trials[0].distributions["optimizer.lr"].log
