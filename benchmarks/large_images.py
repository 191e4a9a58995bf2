"""The time and peak memory of `recon restore`, as a whole command, on ever larger images."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import header, parser, row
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
            started = time.perf_counter()
            process = subprocess.Popen(
                [sys.executable, "-m", "recon", *words.split()], cwd=folder, stdout=subprocess.DEVNULL
            )
            usage, elapsed = os.wait4(process.pid, 0)[2], time.perf_counter() - started
            record = json.loads(Path(folder, "out.json").read_text("utf-8"))
        row(
            f"{size}²",
            f"`{record['method']}`",
            f"{elapsed:.1f} s",
            f"{record['seconds']:.1f} s",
            f"{usage.ru_maxrss / 2**20:.2f} GiB",
        )
