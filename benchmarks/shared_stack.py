"""One stack through `recon restore`, on one core, and then shared between two local jobs on two."""

import os
import shutil
import tempfile
from pathlib import Path

import numpy as np
import zarr
from common import header, parser, row, run_command
from skimage import data

if __name__ == "__main__":
    options = parser(__doc__, data=False)
    options.add_argument("--frames", type=int, default=96)
    options.add_argument("--keys", default="psf=gaussian:1 tile=320", help="more keys for the command")
    args = options.parse_args()
    cores, results = sorted(os.sched_getaffinity(0)), []
    header("Cores and jobs", "Pieces", "Seconds", "Faster by", "Largest difference")
    with tempfile.TemporaryDirectory() as folder:
        stack = zarr.create_array(
            Path(folder, "in.zarr"), shape=(args.frames, 512, 512), chunks=(1, 512, 512), dtype="u2"
        )
        for frame in range(args.frames):
            stack[frame] = np.random.default_rng(frame).normal(200 + np.roll(data.camera(), frame).astype(int), 10)
        for count, cluster in ((1, ""), (2, "cluster=local")):
            os.sched_setaffinity(0, cores[:count])
            shutil.rmtree(Path(folder, "out.zarr"), ignore_errors=True)  # or the jobs would find it finished
            record, elapsed, _ = run_command(f"restore in.zarr out.zarr overwrite=true {args.keys} {cluster}", folder)
            results.append((elapsed, zarr.open_array(Path(folder, "out.zarr"))[:].astype(np.int32)))
            difference = int(np.abs(results[-1][1] - results[0][1]).max())
            row(count, record["pieces"], f"{elapsed:.0f}", f"{results[0][0] / elapsed:.2f}×", difference)
