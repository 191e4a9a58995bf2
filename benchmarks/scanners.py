"""Measured k-space and projections through `recon.restore`, against the image of all the data."""

import tempfile
import warnings
from pathlib import Path

import h5py
import numpy as np
import sigpy.mri
import torch
from common import header, parser, row
from deepinv.physics import MultiCoilMRI
from PIL import Image

import recon
from recon.files import read_picture
from recon.measurement.instruments.mri import as_parts, kspace_slices
from recon.physics.operators.coils import coil_maps, sampled

METHODS = ("auto", "pnp", "general")


def psnr(image: np.ndarray, reference: np.ndarray) -> float:
    return float(10 * np.log10(reference.max() ** 2 / np.mean((image - reference) ** 2)))


def summed_squares(kspace: np.ndarray) -> np.ndarray:
    images = np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(kspace, (1, 2)), norm="ortho"), (1, 2))
    return np.linalg.norm(images, axis=0)


def save(pictures: list[np.ndarray], path: Path | None) -> None:
    if path:
        white = np.quantile(pictures[-1], 0.999)
        Image.fromarray(np.uint8(255 * (np.hstack(pictures) / white).clip(0, 1))).save(path)


def restored_rows(source: object, reference: np.ndarray, methods: list[str], **keys: object) -> list[np.ndarray]:
    images = []
    for method in methods:
        result = recon.restore(source, method=method, **keys)
        name = f"`{result.record['method']}`" + " (default)" * (method == "auto")
        row(name, psnr(result.image, reference), result.record["seconds"], len(result.doubts))
        images.append(result.image)
    return images


def sense(data: Path, methods: list[str], pictures: Path | None) -> None:
    (full,) = kspace_slices(read_picture(data / "mri/raw_data.mat"))
    lines, reference = np.arange(full.shape[1]), summed_squares(full)
    kspace = full * ((lines % 4 == 0) | (np.abs(lines - len(lines) // 2 + 0.5) < 8))[:, None]
    y = as_parts(kspace)
    header("16 coils, every fourth line and the central 16", "PSNR", "Seconds", "Doubts")
    row("Zero filling", psnr(summed_squares(kspace), reference), "", "")
    plain = MultiCoilMRI.estimate_coil_maps(y[None], calib_size=16)
    for name, maps in (("our maps", coil_maps(y)[None]), ("deepinv's maps", plain)):
        physics, gammas = MultiCoilMRI(sampled(y).float(), maps), torch.logspace(1, 5, 9).tolist()
        solves = (physics.prox_l2(None, y[None], gamma, max_iter=200, tol=1e-6)[0].norm(dim=0) for gamma in gammas)
        tikhonov = max((x.numpy() for x in solves), key=lambda x: psnr(x, reference))
        row(f"CG-SENSE, best Tikhonov weight, {name}", psnr(tikhonov, reference), "", "")
    images = restored_rows(kspace, reference, methods, physics="mri")
    save([summed_squares(kspace), tikhonov, *images, reference], pictures and pictures / "sense.png")


def wavelets(data: Path, methods: list[str], pictures: Path | None) -> None:
    """No truth, so only a picture: zero filling, SigPy's tutorial, and ours."""
    kspace = np.load(data / "mri/cartesian_ksp.npy")
    maps = sigpy.mri.app.EspiritCalib(kspace, show_pbar=False).run()
    theirs = np.abs(sigpy.mri.app.L1WaveletRecon(kspace, maps, 0.005, show_pbar=False).run())
    ours = [recon.restore(kspace, physics="mri", method=method).image for method in methods]
    save([image[::-1] for image in (summed_squares(kspace), theirs, *ours)], pictures and pictures / "wavelets.png")


def tooth(data: Path, methods: list[str], pictures: Path | None) -> None:
    whole = recon.restore(data / "ct/tooth.h5", physics="tomography", method="pseudo_inverse")
    with tempfile.TemporaryDirectory() as folder, h5py.File(data / "ct/tooth.h5") as file:
        with h5py.File(sparse := Path(folder, "sparse.h5"), "w") as copy:
            for name in ("data", "data_white", "data_dark", "theta"):
                copy[f"exchange/{name}"] = file[f"exchange/{name}"][:: 1 if "_" in name else 6]
        centres = whole.record["centre"], recon.restore(sparse, physics="tomography", dry_run=True).record["centre"]
        header(
            "Tooth, every sixth angle (axis at {} from all, {} from those)".format(*centres),
            "PSNR",
            "Seconds",
            "Doubts",
        )
        images = restored_rows(sparse, whole.image, ["pseudo_inverse", *methods], physics="tomography")
    save([image[0] for image in (*images, whole.image)], pictures and pictures / "tooth.png")


TABLES = {table.__name__: table for table in (sense, wavelets, tooth)}

if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    options.add_argument("--methods", nargs="+", default=METHODS)
    options.add_argument("--pictures", type=Path, help="a folder to draw the results in")
    args = options.parse_args()
    warnings.simplefilter("ignore")
    for name in args.tables:
        TABLES[name](args.data, args.methods, args.pictures)
