"""The time and peak memory of `recon restore`, as a whole command, on ever larger images."""

import tempfile
from pathlib import Path

import numpy as np
from common import header, parser, row, run_command
from scipy.ndimage import gaussian_filter
from skimage import data
from varying_psfs import blurred, kernels

if __name__ == "__main__":
    options = parser(__doc__, data=False)
    options.add_argument("--sizes", type=int, nargs="+", default=[512, 1620, 4096])
    options.add_argument("--keys", default="", help="more keys for the command")
    options.add_argument("--outliers", action="store_true", help="half a percent of the pixels are hot")
    options.add_argument("--grid", action="store_true", help="the PSF varies, on a grid of 3 × 3")
    args = options.parse_args()
    header("Size", "Method", "Command", "Of which restoring", "Peak memory")
    for size in args.sizes:
        rng, scene = np.random.default_rng(0), np.pad(data.camera() / 255, (0, max(size - 512, 0)), "symmetric")
        scene = scene[:size, :size]
        counts = rng.poisson(60 * (blurred(scene, kernels()).clip(0) if args.grid else gaussian_filter(scene, 1.2)))
        counts[rng.random(counts.shape) < 0.005 * args.outliers] = 255
        with tempfile.TemporaryDirectory() as folder:
            np.save(Path(folder, "in.npy"), counts.astype(np.uint16))
            np.save(Path(folder, "grid.npy"), kernels())
            psf = "psf=grid.npy psf_grid=[3,3]" if args.grid else "psf=gaussian:1.2"
            words = f"restore input=in.npy output=out.npy {psf} {args.keys}"
            record, elapsed, peak = run_command(words, folder)
        row(f"{size}²", f"`{record['method']}`", f"{elapsed:.1f} s", f"{record['seconds']:.1f} s", f"{peak:.2f} GiB")
