"""The time and peak memory of `recon restore` from Zarr to Zarr, for a stack and one ten times as long."""

import tempfile
from pathlib import Path

import numpy as np
import zarr
from common import header, parser, row, run_command
from skimage import data

if __name__ == "__main__":
    options = parser(__doc__, data=False)
    options.add_argument("--frames", type=int, nargs="+", default=[32, 320])
    options.add_argument(
        "--keys", default="method=richardson_lucy method.steps=10 psf=gaussian:1", help="more keys for the command"
    )
    args = options.parse_args()
    header("Stack", "Pieces", "Method", "Command", "For a million values", "Peak memory")
    for count in args.frames:
        with tempfile.TemporaryDirectory() as folder:
            stack = zarr.create_array(
                Path(folder, "in.zarr"), shape=(count, 512, 512), chunks=(1, 512, 512), dtype="u2"
            )
            for frame in range(count):
                stack[frame] = np.random.default_rng(frame).normal(200 + np.roll(data.camera(), frame).astype(int), 20)
            record, elapsed, peak = run_command(f"restore in.zarr out.zarr {args.keys}", folder)
        rate = f"{1e6 * record['seconds'] / stack.size:.2f} s"
        row(
            f"{count}×512×512",
            record.get("pieces", 1),
            f"`{record['method']}`",
            f"{elapsed:.0f} s",
            rate,
            f"{peak:.2f} GiB",
        )
