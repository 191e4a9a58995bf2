"""No stored config imports, calls or reads anything that is not listed."""

import inspect
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import recon
from recon.models.config import arguments_of, build, composed
from recon.models.trust import DEEPINV_NETWORKS, OWN_PACKAGES, vet, without_downloads
from tests.cli.own import write_folders
from tests.cli.runs import TINY
from tests.models.test_checkpoint import saved
from tests.scenes import blurred, counted, discs

LISTED = [
    f"{package}.{name}"
    for package in (*OWN_PACKAGES, "recon.physics")
    for name in import_module(package).__all__
    if inspect.isclass(getattr(import_module(package), name))
] + [f"deepinv.models.{name}" for name in DEEPINV_NETWORKS]
TEXTS = ["bait.npy", "./bait.npy", "box:3,bait.npy", "bait", "bait.Thing", "${oc.env:bait}", "download", "\\${bait}"]
TARGETS = [
    "bait.Thing",
    "builtins.open",
    "recon.load",
    "recon.physics.load_kernel",
    "recon.models.checkpoint.unpickled",
]
KEYS = ["_target_", "_args_", "_recursive_", "defaults", "hydra", "searchpath", "weights", "kernel", "mask", "file"]
touched = None


def watch(event, arguments):
    if touched is not None and event.startswith(("open", "import", "socket.connect")):
        touched.extend([str(arguments[0])] * ("bait" in str(arguments[0]) or event.startswith("socket")))


sys.addaudithook(watch)


@pytest.fixture
def bait(cli, monkeypatch):
    """Gives the list of all that has been opened or imported of it."""
    np.save("in.npy", np.random.default_rng(0).random((8, 8)))
    np.save("bait.npy", np.ones((8, 8)))
    Path("bait.py").write_text("class Thing: pass")
    Path("bait.yaml").write_text("_target_: bait.Thing")
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setitem(globals(), "touched", [])
    return touched


def places(node):
    for key, child in node.items():
        yield node, key
        yield from places(child) if isinstance(child, dict) else ()


HOSTILE = st.recursive(
    st.sampled_from([*TEXTS, *TARGETS, None, 3]),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(KEYS), inner, max_size=2)
        | st.builds(
            lambda target, rest: rest | {"_target_": target},
            st.sampled_from(TARGETS + LISTED),
            st.dictionaries(st.sampled_from(KEYS), inner, max_size=1),
        )
    ),
    max_leaves=4,
)


@pytest.mark.slow
@settings(max_examples=120, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.data(), st.sampled_from(["call", "call", "call", "command"]))
def test_a_config_that_is_changed_anywhere_touches_nothing(bait, data, way):
    config = {"data": {"_target_": "recon.training.Measured"}, "noise": {"model": "gaussian", "sigma": 0.1}}
    config["physics"] = {"_target_": "recon.physics.BlurFamily", "kernel": "box:3", "mask": None}
    config["method"] = composed(None, "+method=richardson_lucy")["method"] | {"steps": 1}
    node, key = data.draw(st.sampled_from(list(places(config))))
    node[data.draw(st.sampled_from([key, key, key, *KEYS]))] = data.draw(HOSTILE)
    saved(Path("a.ckpt"), None, config=config)
    with suppress(Exception):
        if way == "call":
            recon.restore("in.npy", checkpoint="a.ckpt")
        else:
            recon.cli.main(["restore", "in.npy", "checkpoint=a.ckpt", "overwrite=true"])
    assert not bait and "bait" not in sys.modules


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_no_argument_of_a_listed_class_is_a_way_to_a_file(bait):
    for target in LISTED:
        needed = inspect.signature(recon.models.config.get_object(target)).parameters.values()
        filled = {p.name: None for p in needed if p.default is p.empty and p.kind is p.POSITIONAL_OR_KEYWORD}
        for argument in arguments_of(target)[0]:
            with suppress(Exception), torch.device("meta"):
                node = {"_target_": target, **filled, argument: "bait.npy"}
                vet(node, Path("a.ckpt"), (*OWN_PACKAGES, "recon.physics"))
                build(without_downloads(node)).draw(torch.zeros(1, 1, 8, 8), [np.random.default_rng(0)])
    assert not bait


@pytest.mark.parametrize("key", ["kernel", "mask"])
def test_a_file_that_an_older_checkpoint_only_names_is_read_if_the_user_says_so(cli, bait, key):
    physics = {"_target_": "recon.physics.BlurFamily", "kernel": "box:3", "mask": None, key: "bait.npy"}
    method = composed(None, "+method=richardson_lucy")["method"] | {"steps": 1}
    saved(
        "a.ckpt", None, config={"method": method, "physics": physics, "data": {"_target_": "recon.training.Measured"}}
    )
    command = "restore in.npy checkpoint=a.ckpt overwrite=true"
    assert f"names the file 'bait.npy', which is not read for it. Give physics.{key}=FILE" in cli(command, fails=True)
    assert not bait
    assert f"{key} bait.npy" in cli(f"{command} trust=true") and f"{key} bait.npy" in cli(
        f"{command} physics.{key}=bait.npy"
    )


@pytest.mark.slow
def test_a_checkpoint_holds_the_kernel_that_it_was_trained_with(cli):
    write_folders(noisy=[counted(blurred(discs(48))).astype(np.uint16)] * 2)
    np.save("psf.npy", np.outer([1, 2, 1], [1, 3, 2]))
    keys = "method=general loss=r2r physics=blur physics.kernel=psf.npy data.root=noisy trainer.max_steps=1"
    cli(f"train experiment=adapt {TINY} trainer.precision=32-true {keys} output_dir=run")
    y = counted(blurred(discs(32)))
    told = recon.restore(y, "psf.npy", checkpoint="run").image
    Path("psf.npy").unlink()
    assert np.array_equal(recon.restore(y, checkpoint="run").image, told)
