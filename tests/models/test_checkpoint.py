import base64
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
import torch

import recon
from recon.cli.offers import offer, vet_composed
from recon.models.checkpoint import read_checkpoint, read_content, shipped_names
from recon.models.config import CHECKPOINTS, CONFIGS, choices, composed, read_choice
from recon.models.loading import DEVIATION_NETWORKS, shipped_weights
from recon.physics import Blur
from recon.solvers import Anderson
from tests.problems import blurred


class Payload:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


def saved(path, method, **more):
    torch.save({"format_version": 1, "config": {"method": method}, "state_dict": {}} | more, path)
    return path


def test_shipped_weights_are_small_and_have_a_card():
    needed = {shipped_weights(read_choice("method", name)) for name in choices("method")} - {None}
    assert needed | set(DEVIATION_NETWORKS.values()) == set(shipped_names())
    for name in shipped_names():
        assert (CHECKPOINTS / f"{name}.ckpt").stat().st_size < 10**7
        assert "python train.py experiment=" in (CHECKPOINTS / f"{name}.md").read_text("utf-8")
        method = read_choice("method", name) if name in needed else composed("train", f"experiment={name}")["method"]
        assert method.get("network") == read_content(CHECKPOINTS / f"{name}.ckpt")["config"]["method"].get("network")
        assert not Path(read_content(CHECKPOINTS / f"{name}.ckpt")["config"]["data"]["root"]).is_absolute()


def test_keywords_change_the_config():
    model = recon.load("deq_md", solver="anderson", **{"solver.memory": 3})
    assert isinstance(model.solver, Anderson) and model.solver.memory == 3 and not model.training


def test_settings_that_would_silently_do_nothing_or_harm_are_refused():
    with pytest.raises(recon.ReconError, match="ICNN has no trained weights"):
        recon.load("deq_md", network="icnn")
    with pytest.raises(recon.ReconError, match=r"method\.weight or"):
        recon.load("pnp", weights=2)
    with pytest.raises(recon.ReconError, match="is learned"):
        recon.load("deq_md", **{"weight.value": 2})


def test_pickled_objects_are_not_run(tmp_path):
    path = saved(tmp_path / "a.ckpt", {"_target_": "recon.methods.PseudoInverse"}, extra=Payload(tmp_path / "ran"))
    with pytest.raises(recon.ReconError, match=r"pickled objects.*trust=true"):
        recon.load(path)
    assert not (tmp_path / "ran").exists()
    recon.load(path, trust=True)
    assert (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "network",
    [
        {"_target_": "os.mkdir", "path": "ran"},
        [{"_target_": "os.mkdir", "path": "ran"}],
        {"_target_": "recon.networks.unet.torch.save", "obj": 1, "f": "ran"},
        {"_target_": "recon.methods.segment"},
        {"_target_": "deepinv.models.utils.get_weights_url"},
        {"_target_": "recon.networks.UNet", "_args_": [[4]]},
        {"_target_": "recon.networks.UNet", "blocks": "${oc.env:HOME}"},
    ],
)
def test_a_stored_config_builds_only_known_classes(network, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(recon.ReconError, match="trust=true"):
        recon.load(saved(tmp_path / "a.ckpt", {"_target_": "recon.methods.Denoise", "network": network}))
    assert not Path("ran").exists()


@pytest.mark.parametrize("place", ["method", "network", "physics", "noise"])
def test_a_stored_config_cannot_pull_in_another_file(place, cli, tmp_path):
    (tmp_path / "more.yaml").write_text("# @package _global_\nmethod: {network: {_target_: os.mkdir, path: ran}}\n")
    pull = {"defaults": [os.path.relpath(tmp_path / "more", CONFIGS / place.replace("network", "method/network"))]}
    method = {"_target_": "recon.methods.Denoise", "network": {"_target_": "recon.networks.UNet"}}
    config = {"method": method, "physics": {"_target_": "recon.physics.Identity"}, "noise": {}}
    (method["network"] if place == "network" else config[place]).update(pull)
    path = saved(tmp_path / "a.ckpt", None, config=config | {"data": {"_target_": "recon.training.Measured"}})
    np.save("in.npy", np.zeros((8, 8)))
    assert "'defaults'" in cli("restore in.npy checkpoint=a.ckpt", fails=True)
    if place in ("method", "network"):
        assert "'defaults'" in cli("evaluate checkpoint=a.ckpt", fails=True)
        with pytest.raises(recon.ReconError, match=r"'defaults'.*trust=true"):
            recon.load(path)
    assert not Path("ran").exists()


def test_what_a_stored_choice_composes_to_is_vetted_too(tmp_path):
    (tmp_path / "more.yaml").write_text("# @package method\nnetwork: {_target_: os.mkdir, path: ran}\n")
    choice = offer("method", {"defaults": [os.path.relpath(tmp_path / "more", CONFIGS / "method"), "_self_"]})
    with pytest.raises(recon.ReconError, match=r"would call 'os\.mkdir'"):
        vet_composed(read_checkpoint("blind"), choice)


def test_a_stored_deepinv_network_fetches_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(torch.hub, "load_state_dict_from_url", lambda *_, **__: pytest.fail("it tried to download"))
    method = {
        "_target_": "recon.methods.Denoise",
        "network": {"_target_": "deepinv.models.DnCNN", "pretrained": "download"},
    }
    with pytest.raises(recon.ReconError, match="do not fit"):
        recon.load(saved(tmp_path / "a.ckpt", method))


def test_what_is_not_a_checkpoint_is_named(tmp_path):
    (tmp_path / "cut.ckpt").write_bytes((CHECKPOINTS / "deq_md.ckpt").read_bytes()[:5000])
    torch.save({"weight": torch.ones(1)}, tmp_path / "other.ckpt")
    saved(tmp_path / "future.ckpt", {}, format_version=99)
    for name, cause in {
        "cut": "truncated",
        "other": "not a recon checkpoint",
        "future": "Upgrade",
        "absent": "No such file",
    }.items():
        with pytest.raises(recon.ReconError, match=f"{name}.ckpt.*{cause}"):
            recon.load(tmp_path / f"{name}.ckpt")
    with pytest.raises(recon.ReconError, match="Did you mean 'deq_md'"):
        recon.load("deqmd")


@pytest.mark.parametrize("name", ["du_prox", "unrolled"])
def test_untied_layers_all_start_from_the_checkpoints_network(name):
    y, physics = blurred(size=16)
    assert torch.equal(recon.load(name, tied=False)(y, physics), recon.load(name)(y, physics))


def test_du_prox_with_settings_that_its_weights_do_not_fit_runs_on_the_denoiser_as_it_was_released():
    with pytest.warns(UserWarning, match="so this one is untrained"):
        shorter = recon.load("du_prox", depth=3)
    assert torch.equal(shorter.network.head.weight, recon.load("denoiser").network.head.weight)
    assert not shorter.log_factors.any() and recon.load("du_prox").log_factors.all()


def test_a_pickled_part_that_the_release_stored_opens_though_its_classes_have_moved(tmp_path):
    network = torch.nn.Identity()
    network.blur = Blur(np.ones((3, 3)))
    text = pickle.dumps(network, 0).replace(b"operators.blur", b"blur").replace(b"noise.models", b"noise")
    stored = {"_target_": "recon.checkpoint.unpickled", "text": base64.b64encode(text).decode()}
    weights = {f"model.network.{key}": value for key, value in network.state_dict().items()}
    path = saved(tmp_path / "a.ckpt", {"_target_": "recon.methods.Denoise", "network": stored}, state_dict=weights)
    assert isinstance(recon.load(path, trust=True).network.blur, Blur)
    with pytest.raises(recon.ReconError, match="trust=true"):
        recon.load(path)
