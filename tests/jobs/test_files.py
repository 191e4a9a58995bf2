"""The commands on instruments' files, on folders of them, and on stacks that stay on disk."""

import json
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from scipy import ndimage
from skimage import data

import recon
from recon.files.lazy import LazyImage
from recon.files.picture import from_array
from recon.jobs.runner import Runner
from recon.jobs.streaming import Stream
from recon.jobs.unfinished import Done, Unfinished
from recon.measurement.instruments import instrument_for
from recon.models.loading import shipped
from recon.physics import BlurFamily
from recon.restoration.restorer import Restorer
from recon.restoration.settings import Settings
from tests.files.samples import STACK, save, save_dicom

RNG = np.random.default_rng(0)
SCENE = 500 + 3000 * ndimage.gaussian_filter(RNG.normal(size=(40, 36, 44)), 3)
NOISY = RNG.normal(SCENE, 30).astype(np.uint16)
FLAT = RNG.normal(500, 30, (6, 36, 44)).astype(np.uint16)
QUICK = "tile=32 method=richardson_lucy method.steps=2 psf=gaussian:1"


def test_info_says_what_is_seen(cli):
    with tifffile.TiffWriter("a.ome.tif") as file:
        for name in ("first", "second"):
            file.write(FLAT, metadata={"axes": "ZYX", "PhysicalSizeX": 0.1, "PhysicalSizeZ": 0.5, "Name": name})
    lines = dict(line.split(maxsplit=1) for line in cli("info a.ome.tif").splitlines()[1:])
    assert (lines["format"], lines["axes"], lines["type"]) == ("TIFF", "ZYX, 6×36×44", "uint16")
    assert lines["voxel"] == "z 0.5, x 0.1 µm" and "1 (second)" in lines["series"]
    assert lines["range"].startswith(f"{FLAT.min()} to {FLAT.max()}")
    assert float(lines["noise"].rpartition(" ")[2]) == pytest.approx(30, rel=0.15)


@pytest.mark.slow
def test_a_folder_of_many_formats(cli, monkeypatch):
    for z in range(5):
        tags = {"ImageOrientationPatient": [1, 0, 0, 0, 1, 0], "ImagePositionPatient": [0, 0, z]}
        save_dicom(f"raw/IM{z}", STACK[z], **tags)
    assert "raw/IM0:series -> one.nii " in cli("restore raw one.nii method=none")
    for name in ("a.bmp", "a.webp", "b.zarr", "c.png"):
        save(Path("raw", name), STACK[0].astype(np.uint8))
    Path("raw/scan.xyz").write_text("1")
    assert "1 file is of no format that is read, and left: scan.xyz" in cli("restore raw out method=none")
    results = {path.name for path in Path("out").iterdir() if path.suffix != ".json"}
    assert results == {"IM0.nii.gz", "a.bmp.ome.tif", "a.webp.ome.tif", "b.zarr", "c.png"}
    assert np.array_equal(nibabel.load("out/IM0.nii.gz").get_fdata().T, STACK)
    run = Runner.run
    monkeypatch.setattr(Runner, "run", lambda self, job: 1 / 0 if job.source.endswith("bmp") else run(self, job))
    assert "1 of 5 files were not restored" in cli("restore raw again method=none", fails=True)
    assert Path("again/c.png").exists()
    Path("other").mkdir()
    Path("other/scan.xyz").write_text("1")
    assert "scan.xyz" in cli("restore other", fails=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("a.npy physics=downsampling physics.factor=1000", "32 at most"),
        ("a.npy psf=gaussian:1000", "would be huge"),
        ("a.npy psf=box:999", "999 pixels wide"),
        ("~nouser/a.png", "no user"),
        ("a.npy ~nouser/a.png", "no user"),
        (f"a.npy {'n' * 300}.png", "Shorten it"),
        ("a.npy method=TV", "Did you mean 'tv'"),
        ("a.npy --dry-run", "write dry_run="),
        ("--input a.npy --output b.czi", "no format that is written"),
    ],
)
def test_impossible_requests_are_refused_at_once(cli, words, message):
    np.save("a.npy", NOISY[0])
    assert message in cli(f"restore {words}", fails=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", ["method=blind neighbours=false", "psf=gaussian:1x1x1 method=richardson_lucy method.steps=3"]
)
def test_a_stack_in_pieces_is_as_good_as_one_in_memory(cli, keys):
    zarr.create_array("a.zarr", data=(stack := np.concatenate([NOISY, NOISY[::-1]])))
    cli(f"restore a.zarr b.h5 tile=48 dtype=float32 {keys}")
    whole = recon.restore(stack, dtype="float32", **dict(word.split("=") for word in keys.split())).image
    with h5py.File("b.h5") as file:
        assert np.abs(file["image"] - whole).mean() < 3 and np.abs(file["image"] - whole).max() < 30
    assert json.loads(Path("b.json").read_text())["pieces"] > 1


@pytest.mark.slow
def test_a_stack_goes_on_where_it_was_stopped(cli, monkeypatch):
    with h5py.File("a.h5", "w") as file:
        file["raw"] = np.where(np.arange(40)[:, None, None] < 10, np.nan, NOISY)
    cli(f"restore a.h5 whole.zarr {QUICK}")
    add, calls = Unfinished.add, []

    def interrupted(self, *arguments):
        calls.append(len(self.done))
        if len(calls) in (3, 6):
            raise KeyboardInterrupt
        add(self, *arguments)

    monkeypatch.setattr(Unfinished, "add", interrupted)
    cli(f"restore a.h5 b.zarr {QUICK} strength=2", fails=True)
    cli(f"restore a.h5 b.zarr {QUICK}", fails=True)
    assert not Path("b.zarr").exists() and "2 of its 7 pieces were done" in cli(f"restore a.h5 b.zarr {QUICK}")
    assert calls == [0, 1, 2, 0, 1, 2, 2, 3, 4, 5, 6] and not list(Path().glob(".*"))
    assert np.array_equal(zarr.open("b.zarr")["0"], zarr.open("whole.zarr")["0"], equal_nan=True)
    assert "Write a .zarr or .h5" in cli(f"restore a.h5 b.tif {QUICK} max_pixels=20000", fails=True)


@pytest.mark.slow
def test_the_pieces_that_the_release_finished_count_and_keep_their_notes(cli, monkeypatch):
    with h5py.File("a.h5", "w") as file:
        file["raw"] = NOISY

    def as_released(done):
        if done.place.startswith("[0:"):
            return json.dumps({"notes": ["A note."], "doubts": ["A doubt."], "converged": True, "place": done.place})
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Done, "line", as_released)
        cli(f"restore a.h5 b.zarr {QUICK}", fails=True)
    assert "1 of its 7 pieces were done" in cli(f"restore a.h5 b.zarr {QUICK}")
    record = json.loads(Path("b.json").read_text())
    assert record["notes"][0].startswith("A note. That is for the piece [0:") and "A doubt." in record["doubts"][0]


def test_the_stated_colours_of_a_stack_stay_colours_in_pieces(cli):
    zarr.create_array("a.zarr", data=np.stack([NOISY, NOISY[:, ::-1] // 9, 0 * NOISY + 5], axis=-1))
    cli("restore a.zarr b.h5 tile=32 axes=QYXS method=blind_colour neighbours=false")
    record = json.loads(Path("b.json").read_text())
    assert record["pieces"] > 1 and "colour" in record["layout"]


def test_the_margins_of_pieces_follow_the_kernel_that_is_used():
    """A PSF with coarse pixels is four times as wide on the image's grid."""
    settings = Settings(instrument=instrument_for(BlurFamily("gaussian:2", "unknown")), psf_sampling=4.0, tile=100)
    stream = Stream.of(LazyImage.of(from_array(np.zeros((1500, 1500), np.float32))), Restorer(settings, shipped))
    assert min(stream.pieces.margins) < 40 and min(stream.with_kernel().pieces.margins) > 60


@pytest.mark.slow
def test_a_stack_whose_blur_is_searched_for_is_cut_for_that_blur(cli):
    scene = ndimage.gaussian_filter(np.tile(data.camera()[60:220, 100:400] * 1.0, (1, 3)), 2.5)
    zarr.create_array("a.zarr", data=np.float32(np.random.default_rng(0).normal(scene, 1)))
    keys = "tile=80 method=richardson_lucy method.steps=10 noise.sigma=1 keep_brightness=false"
    cli(f"restore a.zarr found.h5 psf=gaussian:auto {keys}")
    found = json.loads(Path("found.json").read_text())
    cli(f"restore a.zarr given.h5 psf={found['kernel']} {keys}")
    assert found["pieces"] > 1 and found["layout"] == json.loads(Path("given.json").read_text())["layout"]
    assert found["codes"][0]["code"] == "blur_found"
