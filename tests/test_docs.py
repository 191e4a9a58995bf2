"""The manual's snippets and commands run, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from recon.models.config import choices
from recon.physics.operators.kernels import gaussian, upright_gaussian
from tests.cli.own import write_folders
from tests.cli.runs import SMALL_TESTS, TINY
from tests.problems import photograph

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md")), *sorted(ROOT.glob("checkpoints/*.md"))]
PART_FOLDERS = [f"method/{part}" for part in ("step", "prior", "network", "solver", "backward")]
EACH_PAGE = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def commands(page, language):
    """The words after `recon`, of each command in that kind of block."""
    lines = "".join(blocks(page, language)).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("recon ")]


@pytest.mark.slow
@EACH_PAGE
def test_snippets_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("".join(blocks(page, "python")), {"__name__": "__main__"})
    for target in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::recon.ConvergenceWarning")  # of models that were trained for one step
@pytest.mark.parametrize("page", [page for page in PAGES if commands(page, "sh")], ids=lambda page: page.name)
def test_commands_run_in_order(page, cli):
    """On small stand-ins for the reader's files, and with training cut short."""
    counts = np.random.default_rng(0).poisson(200 * ndimage.convolve(photograph(48), gaussian(1.0))).astype(np.uint16)
    write_folders(photos=[counts * 250] * 2, noisy=[counts] * 2, clean=[np.uint16(200 * photograph(48))] * 2)
    for name in ("cells", "scan"):
        tifffile.imwrite(f"{name}.tif", counts)
    for name, text in re.findall(r"`(\S+\.yaml)`:\n\n```yaml\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    tifffile.imwrite("psf.tif", gaussian(1.0))
    about = {"imagej": True, "resolution": (15, 15), "metadata": {"axes": "ZYX", "unit": "um", "spacing": 0.2}}
    tifffile.imwrite("stack.tif", np.stack([counts[:16, :16]] * 4), **about)
    tifffile.imwrite("beads.tif", np.uint16(100 + 3e4 * np.pad(upright_gaussian([1, 1, 1]), 4)), **about)
    short = {"train": f"{TINY} trainer.max_steps=1", "evaluate": f"{SMALL_TESTS} data.test_count=1"}
    for command, *words in commands(page, "sh"):
        assert cli(command, *words, *short.get(command, "").split())
        for word in words:
            if word.startswith(("output=", "output_dir=")):
                assert Path(word.partition("=")[2]).exists()


@pytest.mark.slow
@EACH_PAGE
def test_commands_that_need_a_cluster_or_a_data_set_parse(page, cli):
    for command, *words in commands(page, "console"):
        listed = (re.sub(r"interval\((.*)\)", r"\1", word) for word in words if not word.startswith("checkpoint="))
        first_run = (re.sub(r"(=[^[(]*?),.*", r"\1", word) for word in listed)
        assert {"restore": "\ndtype: ", "psf": "\nbeads: "}.get(command, "seed: ") in cli(command, *first_run, "--cfg")


@pytest.mark.parametrize(
    "group",
    ["method", "physics", "noise", "data", "loss", "optimizer", "scheduler", "callbacks", "metrics", *PART_FOLDERS],
)
def test_every_choice_is_documented(group):
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    assert [name for name in choices(group) if not re.search(rf"[`=]{name}`", manual)] == []
