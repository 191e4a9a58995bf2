"""The time and peak memory of `recon restore`, as a whole command, on ever larger images."""

import tempfile
from pathlib import Path

import numpy as np
from common import header, parser, row, run_command
from scipy import ndimage
from skimage import data

if __name__ == "__main__":
    options = parser(__doc__, data=False)
    options.add_argument("--sizes", type=int, nargs="+", default=[512, 1620, 4096])
    options.add_argument("--keys", default="", help="more keys for the command")
    args = options.parse_args()
    header("Size", "Method", "Command", "Of which restoring", "Peak memory")
    for size in args.sizes:
        scene = ndimage.gaussian_filter(
            np.pad(data.camera() / 255, (0, max(size - 512, 0)), "symmetric")[:size, :size], 1.2
        )
        with tempfile.TemporaryDirectory() as folder:
            np.save(Path(folder, "in.npy"), np.random.default_rng(0).poisson(60 * scene).astype(np.uint16))
            words = f"restore input=in.npy output=out.npy physics=blur physics.kernel=gaussian:1.2 {args.keys}"
            record, elapsed, peak = run_command(words, folder)
        row(f"{size}²", f"`{record['method']}`", f"{elapsed:.1f} s", f"{record['seconds']:.1f} s", f"{peak:.2f} GiB")
