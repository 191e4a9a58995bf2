"""What `recon.restore` finds in test images that have no defect, and what inspecting and checking cost."""

import time
from collections import Counter
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from common import header, parser, row, seconds
from scipy import ndimage

import recon
from recon.files import find_images, read_picture
from recon.regions import evenly_spaced
from recon.restoration import restorer

SETS = ("set12", "bsd68", "cbsd68", "set3c", "classic10", "real/fmd/noisy", "real/w2s/test/noisy", "real/cc15/noisy")
KEYS = ("bad_pixels", "stripes", "scan_shift", "bright_objects", "no_data")


def restore_all(paths: list[Path], keys: dict[str, bool]) -> None:
    for path in paths:
        recon.restore(path, **keys)


def stage_seconds(y: np.ndarray) -> Counter[str]:
    spent: Counter[str] = Counter()

    def timed(name: str) -> object:
        stage = getattr(restorer.Restorer if name == "look" else restorer, name)

        def run(*arguments: object) -> object:
            started = time.perf_counter()
            result = stage(*arguments)
            spent[name] += time.perf_counter() - started
            return result

        return run

    stages = mock.patch.multiple(restorer, solve=timed("solve"), check=timed("check"))
    with mock.patch.object(restorer.Restorer, "look", timed("look")), stages:
        recon.restore(y, "gaussian:1.2")
    return spent


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--tables", nargs="+", default=["false", "screening", "time"])
    args = options.parse_args()
    if "false" in args.tables:
        header("Set", "Images", "Findings")
        for name in SETS:
            paths = find_images(args.data / name)
            # A stated noise spares its estimate, on which no other finding depends.
            records = (recon.restore(path, noise_sigma=5, dry_run=True).record for path in paths)
            found = [
                f"{path.name}: {said}"
                for path, record in zip(paths, records, strict=True)
                for said in record["findings"].values()
            ]
            row(name, len(paths), " ".join(found) or "none")
    if "screening" in args.tables:
        header("Set", "With no keys, s", "With the faults' keys false, s", "Added")
        for name in SETS:
            paths = evenly_spaced(find_images(args.data / name), 4)
            on, off = (seconds(partial(restore_all, paths, keys)) for keys in ({}, dict.fromkeys(KEYS, False)))
            row(name, on / len(paths), off / len(paths), f"{on / off - 1:.0%}")
    if "time" in args.tables:
        header("Noise", "Size", "Inspect, s", "Solve, s", "Check, s", "Added")
        x, rng = (
            ndimage.gaussian_filter(read_picture(args.data / "set12/08.png").pixels / 255, 1.2),
            np.random.default_rng(0),
        )
        for name, y in (
            ("Gaussian", rng.normal(x, 0.02)),
            ("Poisson", rng.poisson(40 * x) / 40),
            ("Gaussian", rng.normal(np.tile(x, (3, 3)), 0.02)),
        ):
            stage_seconds(y[:128, :128].astype(np.float32))
            spent = stage_seconds(y.astype(np.float32))
            row(name, f"{len(y)}²", *spent.values(), f"{(spent['look'] + spent['check']) / spent['solve']:.0%}")


if __name__ == "__main__":
    main()
