"""A path is a path, on any system; and text is text."""

import io
import sys
from pathlib import Path, PurePosixPath, PureWindowsPath

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown import markdown
from submitit.core.utils import JobPaths

from recon.cli import main
from recon.cli.runs import for_slurm
from recon.evaluation.typesetting import markdown_text
from recon.files import read_picture
from recon.files.paths import at_last_colon
from tests.files.samples import STACK, save

PLANE = STACK[0]
ODD = ["dose=5", "method=tv", "cluster=a", "~t", "${x}", "a,b", "+k=1", "-a", "it's", "a b", "[1]", "%j", "x=${y}"]


@pytest.mark.parametrize("name", ODD)
def test_what_exists_is_read_whatever_its_name(cli, name):
    for path in (Path(f"{name}.png"), Path(name, "in.png")):
        save(path, PLANE)
    cli("restore method=none", f"{name}.png")
    cli("restore method=none", *["--"] * name.startswith("-"), name)
    for result in (f"{name}.restored.png", f"{name}.restored/in.png"):
        assert np.array_equal(read_picture(Path(result)).pixels, PLANE)


@pytest.mark.parametrize("words", ["sigma=2.tif", "out/dose=5.tif", "./noise=2.tif", "~o.tif", "${x}.tif", "-- -o.tif"])
def test_a_new_result_may_have_such_a_name_too(cli, words):
    np.save("a.npy", PLANE)
    cli(f"restore method=none a.npy {words}")
    assert Path(words.split()[-1]).is_file()


@pytest.mark.parametrize("word", ["ouput=b.tif", "pfs=a.npy", "kernel=a.npy"])
def test_a_misspelt_key_is_not_taken_for_a_result(cli, word):
    np.save("a.npy", PLANE)
    assert "Unknown key" in cli(f"restore a.npy {word}", fails=True)


@pytest.mark.parametrize("name", ["${x}", "a,b", "~k", "\\${x}", "k=1"])
def test_a_psf_and_a_mask_too(cli, name):
    np.save("a.npy", PLANE)
    np.save(f"{name}.npy", np.ones((3, 3)))
    np.save(f"{name}_m.npy", PLANE > 100)
    keys = f"psf={name}.npy physics.mask={name}_m.npy method=richardson_lucy method.steps=1"
    assert f"kernel {name}.npy" in cli(f"restore a.npy {keys}")


@pytest.mark.parametrize("start", ["---\n", "\ufeff", "%YAML 1.1\n---\n", "\ufeff--- \r\n"])
def test_yaml_may_start_as_editors_write_it(cli, start):
    Path("mine/experiment").mkdir(parents=True)
    Path("mine/experiment/own.yaml").write_text(f"{start}# @package _global_\nseed: 77\n", "utf-8")
    assert "seed: 77" in cli("train --config-dir mine experiment=own --cfg job")


@pytest.mark.parametrize(
    ("path", "file", "key"),
    [
        (PureWindowsPath("scan.h5:exchange/data"), "scan.h5", "exchange/data"),
        (PureWindowsPath(r"C:\data\scan.h5:/exchange/data"), r"C:\data\scan.h5", "/exchange/data"),
        (PureWindowsPath(r"C:\data\scan.h5"), r"C:\data\scan.h5", None),
        (PureWindowsPath(r"\\lab\share\a.npz:x"), r"\\lab\share\a.npz", "x"),
        (PurePosixPath(r"C:a\b"), "C", r"a\b"),
    ],
)
def test_a_key_keeps_its_slashes_and_a_drive_is_no_file(path, file, key):
    assert at_last_colon(path) == (type(path)(file), key)


@pytest.mark.usefixtures("cli")
def test_a_stream_in_cp1252_takes_any_text(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", stream)
    np.save("σ−細.npy", PLANE)
    assert main(["restore", "σ−細.npy", "method=none"]) == main(["restore", "--help"]) == 0
    stream.flush()
    assert stream.buffer.getvalue().startswith(rb"sigma-\u7d30.npy -> ")


@given(st.lists(st.sampled_from([*"[]()!_*`\\|a ", "http://a.b", "[a](b)", "_a_"])).map("".join))
def test_names_stay_text_in_markdown(text):
    assert markdown(f"| {markdown_text(text)} |".replace("\\:", ":"), extensions=["tables"]) == f"<p>| {text} |</p>"


def test_a_percent_sign_is_no_pattern_to_slurm(tmp_path):
    logs = tmp_path / "50%_at_%j" / ".submitit"
    named = JobPaths(for_slurm(logs) / "%j", "7").stdout
    assert "%" not in str(named) and named.resolve() == logs / "7" / "7_0_log.out"
    assert for_slurm(tmp_path / "plain") == tmp_path / "plain"
