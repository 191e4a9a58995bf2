"""Hydra's own flags, and users' configs."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from hydra import initialize
from hydra.core.global_hydra import GlobalHydra
from torch.testing import assert_close

import recon
from tests.cli.runs import DENOISER, SMALL_TESTS, TINY, rows, stored
from tests.problems import photograph

MINE = {
    "experiment/mine": "# @package _global_\ndefaults: [denoiser, {override /method: mine}, _self_]\nseed: 5",
    "experiment/swept": "# @package _global_\ndefaults: [mine, _self_]\n"
    "hydra: {mode: MULTIRUN, sweeper: {params: {seed: '1,2'}}}",
    "method/mine": "defaults: [denoiser, {override network: narrow}, _self_]\nname: mine\nweights: null",
    "method/careful": "defaults: [deq_md, {override solver: brief}, _self_]\nname: careful",
    "method/network/narrow": "_target_: recon.networks.DnCNN\nwidth: 4\ndepth: 2",
    "method/solver/brief": "_target_: recon.solvers.LBFGS\nmax_steps: 4\ntolerance: null",
    "noise/faint": "defaults: [gaussian, _self_]\nsigma: 0.004",
    "my_restore": "defaults: [restore, {override method: tv}, _self_]\nmethod: {weight: 3}\noverwrite: true",
}


@pytest.fixture
def own(cli):
    for name, text in MINE.items():
        Path("configs", name).parent.mkdir(parents=True, exist_ok=True)
        Path("configs", f"{name}.yaml").write_text(text)
    return "--config-dir configs"


def shown(cli, line):
    return yaml.safe_load(cli(f"{line} --cfg job --resolve"))


def test_a_users_experiment_extends_ours_with_its_own_method_and_parts(cli, own):
    cli(f"train {own} experiment=mine {TINY} trainer.max_steps=1 method.network.depth=3 output_dir=run")
    config = stored("run")["config"]
    assert (config["seed"], config["noise"]["sigma"], config["method"]["name"]) == (5, [0.0, 0.22], "mine")
    assert config["method"]["network"] == {"_target_": "recon.networks.DnCNN", "width": 4, "depth": 3}
    assert sorted(path.name for path in Path().iterdir()) == ["configs", "run"]
    assert "Did you mean 'mine'" in cli(f"train {own} experiment=mien", fails=True)
    assert "is not a folder" in cli("train --config-dir nowhere", fails=True)


@pytest.mark.slow
def test_a_renamed_method_keeps_its_learned_settings(cli, own):
    for name, words in (("a", "method=careful"), ("b", "method=deq_md method/solver=brief")):
        cli(f"evaluate {own} {words} {SMALL_TESTS} data.test_count=1 output_dir={name}")
    assert rows("a")[0]["psnr"] == rows("b")[0]["psnr"] and rows("a")[0]["steps"] == "4"


@pytest.mark.slow
def test_a_sweep_that_a_config_asks_for_runs(cli, own):
    cli(f"train {own} experiment=swept {TINY} trainer.max_steps=1 output_dir=sweep")
    assert [stored(f"sweep/{i}")["config"]["seed"] for i in range(2)] == [1, 2]


@pytest.mark.slow
@pytest.mark.parametrize("command", ["train", "evaluate", "restore"])
def test_hydras_flags_and_prefixes(cli, own, command):
    config = shown(cli, f"{command} {own} noise=faint +note=hello ++trust=true ~physics._target_")
    assert (config["noise"]["sigma"], config["note"], config["trust"]) == (0.004, "hello", True)
    assert "_target_" not in config["physics"] and "fallback" not in config
    assert "noise/faint" in cli(f"{command} {own} noise=faint --info defaults")
    assert yaml.safe_load(cli(f"{command} method=tv method/prior=tgv --cfg job --package method.prior"))["ratio"] == 2
    assert "already at 'trust'" in cli(f"{command} +trust=true", fails=True)
    assert "invalid choice" in cli(f"{command} --info everything", fails=True)


@pytest.mark.slow
def test_a_checkpoint_is_a_config_that_hydra_changes(cli):
    method = shown(cli, "evaluate checkpoint=de_prox ~method.training_solver method/backward=jacobian_free")["method"]
    assert method["solver"]["max_steps"] == 500 and "training_solver" not in method
    assert method["backward"] == {"_target_": "recon.solvers.JacobianFree"}


@pytest.mark.slow
def test_a_saved_config_runs_again_to_the_same_weights(cli):
    cli(f"{DENOISER} trainer.max_steps=3 seed=4 optimizer=adamw scheduler=cosine loss=l1", "output_dir=first")
    cli("train --config-dir first --config-name config output_dir=again")
    assert_close(stored("again")["state_dict"], stored("first")["state_dict"], rtol=0, atol=0)
    cli(f"evaluate checkpoint=again {SMALL_TESTS} output_dir=scores")
    cli("evaluate -cd scores -cn config output_dir=scores_again")
    assert [row["psnr"] for row in rows("scores")] == [row["psnr"] for row in rows("scores_again")]
    assert sorted(path.name for path in Path().iterdir()) == ["again", "first", "scores", "scores_again"]


def test_a_config_that_the_release_saved_runs_again(cli):
    folder = Path(__file__).parents[1] / "stored/format_1_half_done"
    cli(f"train --config-dir {folder} --config-name config output_dir=again")
    assert_close(stored("again")["state_dict"], stored(folder)["state_dict"], atol=1e-4, rtol=0)


@pytest.mark.slow
def test_restore_takes_a_users_config_and_sweeps(cli, own):
    np.save("in.npy", photograph(24) + np.random.default_rng(0).normal(0, 0.05, (24, 24)))
    assert "method tv" in cli(f"restore {own} --config-name my_restore input=in.npy output=a.npy")
    cli("restore -m input=in.npy output=b.npy method.weight=3,30")
    assert (
        np.array_equal(np.load("b/0/b.npy"), np.load("a.npy")) and np.load("b/1/b.npy").std() < np.load("a.npy").std()
    )


def test_hydras_own_run_folder_is_used_when_it_is_set(cli):
    cli(f"{DENOISER} trainer.max_steps=1 hydra.run.dir=theirs")
    assert Path("theirs/.hydra/overrides.yaml").exists() and stored("theirs")["global_step"] == 1


def test_a_config_that_ours_hides_is_named(cli):
    Path("configs/experiment").mkdir(parents=True)
    Path("configs/experiment/quick.yaml").write_text("seed: 3")
    with pytest.warns(UserWarning, match="quick.yaml is not read"):
        cli("train --config-dir configs --cfg job")


def test_loading_leaves_a_users_hydra_alone():
    with initialize(version_base=None):
        theirs = GlobalHydra.instance().hydra
        assert recon.load("tv", prior="tgv", weight=2).weight == 2
        assert GlobalHydra.instance().hydra is theirs


@pytest.mark.parametrize(
    ("start", "encoding", "message"),
    [("", "utf-8", "@package"), ("# é\n", "cp1252", "UTF-8")],
)
def test_an_experiment_that_hydra_would_misplace_is_refused(cli, start, encoding, message):
    Path("mine/experiment").mkdir(parents=True)
    Path("mine/experiment/odd.yaml").write_text(f"{start}seed: 3\n", encoding)
    assert message in cli("train --config-dir mine experiment=odd --cfg job", fails=True)
