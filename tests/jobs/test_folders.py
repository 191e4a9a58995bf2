"""The short command, and folders of many files."""

import sys
from pathlib import Path

import numpy as np
import pytest

from recon.cli import main
from recon.jobs import outputs
from recon.jobs.outputs import default_output
from tests.scenes import blurred, counted, discs


def names(folder="."):
    return sorted(path.name for path in Path(folder).iterdir())


@pytest.fixture
def raw(cli):
    Path("raw").mkdir()
    for seed in range(3):
        np.save(f"raw/{seed}.npy", counted(discs(32), seed))


@pytest.mark.parametrize(
    ("source", "result"),
    [("a/b.png", "a/b.restored.png"), ("b.OME.tif", "b.restored.OME.tif"), ("b.1", "b.1.restored.tif")],
)
def test_the_default_output_is_beside_the_input(source, result):
    assert default_output(source) == Path(result)


def test_files_may_be_given_by_position(cli):
    np.save("a=b.npy", counted(discs(32)))
    cli("restore a=b.npy")
    cli("restore strength=2 a=b.npy second.npy")
    cli("restore a=b.npy output=third.npy")
    assert {"a=b.restored.npy", "second.npy", "third.npy"} < set(names())
    assert "give a folder" in cli("restore a=b.npy second.npy third.npy", fails=True)
    assert "Give one of them" in cli("restore a=b.npy psf=box:3 physics.kernel=box:5", fails=True)


def test_a_dry_run_tells_the_findings_and_the_plan(cli):
    y = counted(blurred(discs(64)))
    y[5, 5] = 4000
    np.save("in.npy", y)
    printed = cli("restore in.npy psf=gaussian:1.5 dry_run=true preview=true")
    assert "method deq" in printed and "hot or dead" in printed and names() == ["in.npy"]


@pytest.mark.usefixtures("raw")
def test_a_log_gets_plain_lines_and_a_terminal_one_bar(capsys, monkeypatch):
    assert main(["restore", "raw", "tile=16"]) == 0
    out, err = capsys.readouterr()
    assert "[3/3] raw/2.npy -> raw.restored/2.npy" in out and "\r" not in out + err
    for stream in (sys.stdout, sys.stderr):
        monkeypatch.setattr(stream, "isatty", lambda: True)
    assert main(["restore", "raw", "again"]) == 0
    out, err = capsys.readouterr()
    assert "0/3" in err and "file" in err and "image" not in err and out.count("\n") == 1


@pytest.mark.slow
@pytest.mark.usefixtures("raw")
def test_ctrl_c_leaves_only_finished_files_and_a_second_run_does_the_rest(cli, monkeypatch):
    stage = outputs.stage_picture

    def interrupted(stack, path, picture):
        stage(stack, path, picture)
        if path.name == "1.preview.png":
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(outputs, "stage_picture", interrupted)
        assert "Interrupted" in cli("restore raw done preview=true", fails=True)
    assert names("done") == ["0.json", "0.npy", "0.preview.png"]
    written = Path("done/0.npy").stat().st_mtime_ns
    assert "1 were finished already, 2 restored" in cli("restore raw done skip_existing=true")
    assert Path("done/0.npy").stat().st_mtime_ns == written
    assert "skip_existing=true" in cli("restore raw done", fails=True)
    assert "made with another strength" in cli("restore raw done skip_existing=true strength=2", fails=True)
