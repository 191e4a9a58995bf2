"""Cut `chris_PD.nii.gz` into the parts that `data=volumes` trains on, without the middle that the benchmark scores."""

import argparse
from pathlib import Path

import tifffile

from recon.files import read_picture

# As (rows, columns), all at least 16 voxels from the benchmark's crop. The last is for validation.
PARTS = [
    ((16, 80), (30, 110)),
    ((16, 80), (80, 160)),
    ((70, 186), (0, 47)),
    ((70, 186), (143, 191)),
    ((176, 240), (25, 100)),
    ((186, 240), (100, 160)),
]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("head", type=Path)
    parser.add_argument("folder", type=Path)
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    head = read_picture(args.head).pixels
    for number, (rows, columns) in enumerate(PARTS):
        tifffile.imwrite(
            args.folder / f"{number}.tif", head[:, slice(*rows), slice(*columns)], metadata={"axes": "ZYX"}
        )
