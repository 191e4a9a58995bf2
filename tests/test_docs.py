"""The manual's snippets and commands run, and its links lead somewhere."""

import gzip
import re
import shlex
import shutil
import struct
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from scipy import ndimage
from skimage import transform

from recon.models.config import choices
from recon.physics.operators.kernels import gaussian, upright_gaussian
from tests.cli.own import write_folders
from tests.cli.runs import SMALL_TESTS, TINY
from tests.problems import photograph
from tests.scenes import blurred

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md")), *sorted(ROOT.glob("checkpoints/*.md"))]
PART_FOLDERS = [f"method/{part}" for part in ("step", "prior", "network", "solver", "backward")]
EACH_PAGE = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
SHORT = {"train": f"{TINY} trainer.max_steps=1", "evaluate": f"{SMALL_TESTS} data.test_count=1"}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def commands(page, language):
    """The words after `recon`, of each command in that kind of block."""
    lines = "".join(blocks(page, language)).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("recon ")]


def write_stand_ins():
    rng, scene = np.random.default_rng(0), 200 * photograph(48)
    counts = rng.poisson(ndimage.convolve(scene, gaussian(1.0))).astype(np.uint16)
    write_folders(photos=[counts * 250] * 2, noisy=[counts] * 2, clean=[np.uint16(scene)] * 2)
    field = np.zeros((90, 90))
    field[15::30, 15::30] = 3e4
    images = {"cells": counts, "scan": counts, "psf": gaussian(1.0), "field": rng.poisson(100 + blurred(field))}
    images["sinogram"] = transform.radon(scene[::2, ::2], np.arange(0, 180, 9), circle=False)
    for name, image in images.items():
        tifffile.imwrite(f"{name}.tif", image if name in ("cells", "scan") else np.float32(image))
    fits.writeto("frame.fits", np.float32(counts))
    about = {"imagej": True, "resolution": (15, 15), "metadata": {"axes": "ZYX", "unit": "um", "spacing": 0.2}}
    tifffile.imwrite("stack.tif", np.stack([counts[:16, :16]] * 4), **about)
    tifffile.imwrite("beads.tif", np.uint16(100 + 3e4 * np.pad(upright_gaussian([1, 1, 1]), 4)), **about)
    kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(counts[:32, :32]), norm="ortho"))
    lines = (np.arange(32) % 2 == 0) | (np.abs(np.arange(32) - 16) < 5)
    np.save("kspace.npy", kspace * lines)
    for folder in ("scans", "full_scans", "noisy_stacks", "clean_stacks"):
        Path(folder).mkdir()
    for name in "ab":
        np.save(f"scans/{name}.npy", kspace * lines)
        np.save(f"full_scans/{name}.npy", kspace)
        for folder, image in (("noisy_stacks", counts), ("clean_stacks", np.uint16(scene))):
            tifffile.imwrite(f"{folder}/{name}.tif", np.stack([image] * 4), **about)


def write_data_sets(root):
    (root / "mnist/MNIST/raw").mkdir(parents=True)
    digits = struct.pack(">4I", 2051, 2, 28, 28) + np.uint8(255 * photograph(28)).tobytes() * 2
    for part in ("train", "t10k"):
        (root / f"mnist/MNIST/raw/{part}-images-idx3-ubyte.gz").write_bytes(gzip.compress(digits))
    for name in ("bsd400", "bsd68", "set12"):
        shutil.copytree("photos", root / name)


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
def test_commands_run_in_order(page, cli, monkeypatch):
    """On small stand-ins for the reader's files, and with training cut short."""
    monkeypatch.syspath_prepend(ROOT / "examples")
    write_stand_ins()
    for name, text in re.findall(r"`(\S+\.yaml)`:\n\n```yaml\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    for command, *words in commands(page, "sh"):
        depth = ["data.depth=4"] * ("_stacks/" in "".join(words))
        assert cli(command, *words, *SHORT.get(command, "").split(), *depth)
        for word in words:
            if word.startswith(("output=", "output_dir=")):
                assert Path(word.partition("=")[2]).exists()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::recon.ConvergenceWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if commands(page, "console")], ids=lambda page: page.name)
def test_commands_that_need_a_cluster_or_a_data_set_run(page, cli):
    """Slurm's jobs are checked and not sent. Of a sweep, the last job is run."""
    write_stand_ins()
    write_data_sets(Path("DATA"))
    cli("restore stack.tif big.zarr method=none")
    for command, *words in commands(page, "console"):
        if "cluster=slurm" in words:
            assert cli(command, *words, "dry_run=true")
            continue
        for key, _, values in (word.partition("=") for word in words if "," in word):
            assert set(values.split(",")) <= set(choices(key))
        short = [word for word in SHORT[command].split() if not re.match(r"data\.(patch|val|test)_size", word)]
        assert cli(command, *(re.sub(r"=.*,", "=", word) for word in words), *short)


@EACH_PAGE
def test_no_command_hides_from_these_tests(page):
    assert page.name == "tutorials.md" or not commands(page, "text")  # whose scripts run theirs


@pytest.mark.parametrize(
    "group",
    ["method", "physics", "noise", "data", "loss", "optimizer", "scheduler", "callbacks", "metrics", *PART_FOLDERS],
)
def test_every_choice_is_documented(group):
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    assert [name for name in choices(group) if not re.search(rf"[`=]{name}`", manual)] == []
