import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import deepinv
import numpy as np
import pytest
import tifffile
import torch
from PIL import Image
from scipy import ndimage

from recon.cli.process import keep_freed_memory
from recon.files import read_picture, write_picture
from recon.files.picture import from_array
from recon.physics.operators.kernels import box, gaussian, pulse
from recon.training import Speckle
from tests.problems import photograph

BLUR = "physics=blur physics.kernel=gaussian:1"


def psnr(image, truth):
    return -10 * np.log10(np.mean((np.clip(image, 0, 1) - truth) ** 2))


def noisy(x, sigma=0.04):
    return np.random.default_rng(0).normal(x, sigma).astype(np.float32)


def counts(x, photons):
    return np.random.default_rng(0).poisson(photons * x).astype(np.uint16)


def soft(x):
    return ndimage.gaussian_filter(x, 1, axes=(0, 1), truncate=3)


def record(stem="out"):
    return json.loads(Path(f"{stem}.json").read_text("utf-8"))


@pytest.fixture
def restore(cli):
    def run(array, options="", suffix=".npy"):
        write_picture(Path(f"in{suffix}"), from_array(array))
        run.printed = cli(f"restore input=in{suffix} output=out{suffix} overwrite=true {options}")
        return read_picture(f"out{suffix}").pixels

    return run


@pytest.mark.slow
@pytest.mark.parametrize(
    ("photons", "options", "method"), [(None, "", "denoiser"), (None, BLUR, "deq"), (60, BLUR, "deq")]
)
def test_nothing_needs_to_be_guessed(restore, photons, options, method):
    x = photograph(96)
    clean = soft(x) if options else x
    y = noisy(clean) if photons is None else counts(clean, photons) / photons
    assert psnr(restore(y, f"{options} preview=true"), x) > psnr(y, x) + 3.5
    assert record()["method"] == method and f"method {method}" in restore.printed and record()["converged"]
    assert Image.open("out.preview.png").width > 700


@pytest.mark.slow
def test_one_scene_at_any_depth_gives_the_same_restoration(restore):
    y = counts(soft(photograph()), 150)
    reference = restore(y / 255, BLUR)
    for factor, dtype, suffix in (
        (1, np.uint8, ".png"),
        (16, np.uint16, ".tif"),
        (257, np.uint16, ".png"),
        (1e-9, np.float32, ".tif"),
    ):
        result = restore((factor * y).astype(dtype), BLUR, suffix)
        assert result.dtype == dtype and np.abs(result / factor - 255 * reference).mean() < 0.4


@pytest.mark.slow
@pytest.mark.parametrize("method", ["denoiser", "general", "pnp", "unrolled", "de_prox", "de_grad", "deq_md", "tv"])
def test_colour_works_and_alpha_is_kept(cli, method):
    x, alpha = photograph(48, colour=True), np.arange(48 * 48, dtype=np.uint8).reshape(48, 48)
    y = (255 * noisy(x, 0.08).clip(0, 1)).round().astype(np.uint8)
    Image.fromarray(np.dstack([y, alpha])).save("in.png")
    cli(f"restore input=in.png output=out.png method={method} noise.sigma=20")
    result = np.array(Image.open("out.png"))
    assert np.array_equal(result[..., 3], alpha) and psnr(result[..., :3] / 255, x) > psnr(y / 255, x) + 1


@pytest.mark.parametrize("method", ["denoiser", "de_prox"])
def test_a_method_for_gaussian_noise_gets_that_model(restore, method):
    x = photograph()
    y = counts(x, 60) / 60
    assert psnr(restore(y, f"method={method}"), x) > psnr(y, x) + 2 and record()["noise"]["model"] == "gaussian"


def test_stars_on_an_empty_sky_get_no_dark_rings(restore):
    x = np.zeros((40, 40))
    x[12, 14], x[28, 25] = 40, 10
    result = restore(noisy(soft(x), 0.02), BLUR)
    assert result.min() >= 0 and result[12, 14] > 25 and result[10:15, 12:17].sum() == pytest.approx(40, rel=0.05)


@pytest.mark.slow
def test_channels_of_very_different_brightness_keep_their_ratio(restore):
    y = counts(soft(photograph(64, colour=True)) * [1, 0.1, 0.01], 3000)
    assert np.allclose(restore(y, f"{BLUR} dtype=float32", ".tif").mean((0, 1)) / y.mean((0, 1)), 1, atol=0.04)
    assert len(record()["channels"]) == 3


@pytest.mark.slow
@pytest.mark.parametrize("method", ["tv", "richardson_lucy"])
def test_a_stack_is_deconvolved_in_3d_and_keeps_its_axes(cli, method):
    x = np.full((12, 32, 32), 0.05)
    x[5:7, 8:24, 8:24] = 1
    psf = ndimage.gaussian_filter(np.pad([[[1.0]]], ((4, 4), (2, 2), (2, 2))), (1.5, 0.6, 0.6))
    y = counts(ndimage.convolve(x, psf), 400)
    tifffile.imwrite("in.tif", y, imagej=True, resolution=(8, 8), metadata={"axes": "ZYX", "spacing": 0.3})
    np.save("psf.npy", psf)
    cli(f"restore input=in.tif output=out.tif method={method} physics=blur physics.kernel=psf.npy noise.gain=1")
    with tifffile.TiffFile("out.tif") as file:
        assert (file.series[0].axes, file.imagej_metadata["spacing"], file.pages[0].resolution) == ("ZYX", 0.3, (8, 8))
        assert psnr(file.asarray() / 400, x) > psnr(y / 400, x) + 2.5 and record()["layout"] == "one 3-D volume"


@pytest.mark.slow
def test_a_2d_psf_works_slice_by_slice_and_bands_may_have_their_own(restore):
    x, widths = photograph(40), (0.6, 1.2)
    y = np.stack([noisy(ndimage.gaussian_filter(x, width), 0.01) for width in widths])
    np.save("psfs.npy", np.stack([ndimage.gaussian_filter(np.pad([[1.0]], 5), width) for width in widths]))
    options = "method=tv method.weight=5 noise.sigma=0.01 scale=1"
    bands = restore(y, f"{options} physics=blur physics.kernel=psfs.npy")
    assert all(psnr(band, x) > psnr(given, x) + 1 for band, given in zip(bands, y, strict=True))
    assert np.allclose(restore(y, f"{options} {BLUR} axes=ZYX")[1], restore(y[1], f"{options} {BLUR}"), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        "method=deq_md",
        "method=tv",
        "method=richardson_lucy physics.boundary=circular",
        "method=unrolled noise=gaussian",
    ],
)
def test_tiles_leave_no_seams(restore, options):
    x = photograph(144)
    y = counts(ndimage.convolve(x, gaussian(1), mode="wrap" if "circular" in options else "reflect"), 80) / 80
    whole, tiled = (restore(y, f"{BLUR} {options} tile={tile}") for tile in (200, 72))
    assert sum(record()["solves"].values()) == 4
    assert abs(psnr(whole, x) - psnr(tiled, x)) < 0.05 and np.abs(whole - tiled)[68:76].mean() < 0.004


@pytest.mark.slow
@pytest.mark.parametrize("options", ["", f"{BLUR} method=tv"])
def test_nan_pixels_are_missing_pixels(restore, options):
    x = photograph()
    y = counts(soft(x) if options else x, 200) / 200
    y[20:23, 5:9] = y[50, ::3] = np.nan
    assert psnr(restore(y, options), x) > 25 and "treated as missing" in restore.printed


@pytest.mark.slow
def test_inpainting_with_a_typed_mask_and_super_resolution(restore):
    x, mask = photograph(48), np.random.default_rng(0).random((48, 48)) < 0.6
    np.savetxt("mask.csv", mask, "%d", ";")
    assert psnr(restore(noisy(x, 0.01) * mask, "physics=inpainting physics.mask=mask.csv noise.sigma=0.01"), x) > 26
    small = x.reshape(24, 2, 24, 2).mean((1, 3))
    assert (
        psnr(restore(small, "physics=downsampling noise.sigma=0.005"), x) > psnr(np.kron(small, np.ones((2, 2))), x) + 1
    )


@pytest.mark.slow
def test_k_space_and_a_sinogram_become_images(restore):
    x = photograph(32)
    lines = (np.random.default_rng(0).random(32) < 0.5) | (abs(np.arange(32) - 16) < 4)
    k_space = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(x), norm="ortho")) * lines
    assert psnr(restore(k_space, "physics=mri noise.sigma=0.005"), x) > 25
    sinogram = deepinv.physics.Tomography(20, 32, normalize=False).A(torch.tensor(x).float()[None, None])[0, 0]
    assert psnr(restore(sinogram.numpy(), "physics=tomography noise.sigma=0.1 method=tv method.weight=10"), x) > 24


@pytest.mark.slow
def test_a_psf_larger_than_the_image_works_and_is_described(restore):
    np.save("psf.npy", 3 * np.roll(ndimage.gaussian_filter(np.pad([[1.0]], 30), 1), 3, 0))
    assert np.isfinite(restore(counts(photograph(32), 100), "physics=blur physics.kernel=psf.npy", ".tif")).all()
    assert "normalised" in restore.printed and "off centre" in restore.printed


@pytest.mark.slow
def test_clipping_and_coarse_rounding_are_announced(restore):
    restore(counts(photograph(), 6).astype(np.uint8), "", ".png")
    assert "dtype=float32" in restore.printed
    restore(
        np.uint8(255 * soft(1.0 * (photograph() > 0.5))),
        "physics=blur physics.kernel=gaussian:1.5 noise.sigma=1 method=tv",
        ".png",
    )
    assert "clipped" in restore.printed


@pytest.mark.slow
def test_the_best_of_several_kernels_is_used_and_uncertainty_is_written(restore):
    y = noisy(ndimage.convolve(photograph(), box(5)), 0.003)
    restore(
        y,
        "physics=blur physics.kernel=box:3,box:5,gaussian:1.8 noise.sigma=0.003 "
        "method=tv uncertainty=true uncertainty_steps=200",
    )
    assert record()["kernel"] == "box:5" and len(record()["kernel_scores"]) == 3 and record()["weight"] > 0
    assert 0.005 < np.load("out.uncertainty.npy").mean() < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".tif", ".png"])
def test_ggd_writes_its_maps_and_labels_can_be_made_again(restore, cli, suffix):
    y = noisy(ndimage.convolve(Speckle(size=48).read("draw 0")[0, 0], pulse()), 0.03)
    restore(
        np.uint16(500 * y + 30_000),
        "method=ggd method.classes=3 physics=blur physics.kernel=pulse noise.sigma=15",
        suffix,
    )
    shape = read_picture(f"out.shape{suffix}").pixels * record()["maps"]["shape"]["unit"]
    assert 0.099 < shape.min() < shape.max() < 3.001 and Path(f"out.scale{suffix}").exists()
    for classes in (3, 2):
        cli(f"segment input=out.shape{suffix} output={classes}.png classes={classes}")
    assert (read_picture("3.png").pixels == read_picture(f"out.labels{suffix}").pixels).mean() > 0.99
    assert read_picture("2.png").pixels.max() == 1


def test_jpmap_restores_a_digit(restore):
    rows, columns = np.mgrid[:28, :28]
    zero = np.exp(-((np.hypot((rows - 14) / 1.35, columns - 14) - 6) ** 2) / 2.5)
    y = noisy(zero, 0.3)
    assert psnr(restore(y, "method=jpmap noise.sigma=0.3"), zero) > psnr(y, zero) + 3


def test_a_folder_goes_on_past_a_bad_file(cli):
    Path("raw é/deep").mkdir(parents=True)
    for name, size in (("B.PNG", 20), ("a, b=c.png", 33), ("a, b=c.tif", 9), ("deep/c.png", 12)):
        Image.fromarray(np.uint8(255 * photograph(size))).save(f"raw é/{name}")
    for junk in (".DS_Store", "._a.png", "notes.txt", "Bad.png"):
        Path("raw é", junk).write_text("junk")
    error = cli("restore method=none", "input=raw é", "output=raw é/done", fails=True)
    assert "1 of 5 files" in error and "Bad.png" in error
    written = sorted(str(path.relative_to("raw é/done")) for path in Path("raw é/done").rglob("*.*"))
    assert written == [
        "B.PNG",
        "B.json",
        "a, b=c.png",
        "a, b=c.png.json",
        "a, b=c.tif",
        "a, b=c.tif.json",
        "deep/c.json",
        "deep/c.png",
    ]
    assert np.array_equal(Image.open("raw é/done/B.PNG"), Image.open("raw é/B.PNG"))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a b.npy", "é=ü,1.npy", "it's.npy", "${x}[1](2).npy", "back\\slash.npy", "12.npy"])
def test_any_file_name_can_be_pasted(cli, name):
    np.save(name, np.eye(3))
    cli("restore method=none", f"input={name}", f"output=out/{name}")
    assert np.array_equal(np.load(f"out/{name}"), np.eye(3))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("input=no.png", "no.png: No such file"),
        ("physics=blur", "needs physics.kernel"),
        ("physics=blur physics.kernel=nan.npy", "nan.npy is all NaN"),
        ("physics.kernel=box:3", "physics=blur"),
        ("noise=poisson noise.gain=-2", "noise.gain must be a positive number"),
        ("noise.sigma=0,1", "decimals with a point"),
        ("method=deq_mb", "Did you mean 'deq_md'"),
        ("method=tv method.wieght=3", "Did you mean 'method.weight'"),
        ("noise=poisson noise.gian=2", "Did you mean 'noise.gain'"),
        ("ouput=x.png", "Did you mean 'output'"),
        ("scale=0", "scale must be a positive number"),
        ("max_pixels=100", "over the limit"),
        ("output=out.png", "PNG cannot hold float32"),
        ("output=out.xyz", "names no format"),
        ("output=in.npy overwrite=true", "never replaced"),
        ("output=nan.npy", "overwrite=true"),
        ("output=in.npy/out.npy", "Cannot write"),
        ("input=nan.npy", "nothing to restore"),
        ("checkpoint=in.npy", "not a checkpoint"),
        (f"method=denoiser {BLUR}", "only physics=identity"),
        ("method=jpmap", "28×28"),
        ("stray", "key=value"),
    ],
)
def test_bad_input_gets_one_short_message_and_writes_nothing(cli, options, message):
    np.save("in.npy", noisy(photograph(16)))
    np.save("nan.npy", np.full((3, 3), np.nan))
    before = {path: path.read_bytes() for path in Path().iterdir()}
    error = cli(f"restore input=in.npy output=out.npy {options}", fails=True)
    assert message in error and error.count("\n") == 1 and len(error) < 250
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.slow
def test_help_needs_no_torch_and_restore_imports_only_what_it_uses(tmp_path):
    np.save(tmp_path / "in.npy", np.eye(16))
    script = (
        "import sys; from recon.cli import main; main(['restore', '--help']); assert 'torch' not in sys.modules;"
        "assert main(['restore', 'input=in.npy', 'output=out.npy']) == 0;"
        "assert not {'lightning', 'matplotlib', 'scipy.signal', 'scipy.stats', 'scipy.optimize'} & set(sys.modules)"
    )
    assert "deq_md" in subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)


def test_a_program_that_has_torch_keeps_its_allocator(cli, monkeypatch):
    calls = []
    monkeypatch.setattr("ctypes.CDLL", lambda *_, **__: SimpleNamespace(mallopt=lambda *values: calls.append(values)))
    monkeypatch.setattr("platform.libc_ver", lambda: ("glibc", "2.36"))
    monkeypatch.setattr("sys.platform", "linux")
    cli("restore missing.npy", fails=True)
    with monkeypatch.context() as tuned:
        tuned.setattr("os.environ", {"MALLOC_ARENA_MAX": "2"})
        keep_freed_memory()
        assert not calls
        tuned.setattr("os.environ", {})
        keep_freed_memory()
    assert len(calls) == 2
