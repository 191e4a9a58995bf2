"""`experiment=adapt`, scored on other images of the same kind. Each row trains for a few minutes."""

import json
import time
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from common import header, parser, row
from scipy import ndimage

from recon.cli import main as command
from recon.files import find_images, read_picture
from recon.physics.operators.inpainting import fill_holes

STUDENT_SCALE, KEPT, MASKED_SIGMA = 0.05, 0.4, 0.01
WIDTHS = np.arange(0.4, 3.5, 0.1)


def run(*words: str) -> None:
    with redirect_stdout(StringIO()):
        if command(words):
            raise SystemExit(1)


def measured(images: list[Path], folder: Path, problem: str) -> None:
    """Each image once, as `noisy/` and `clean/`."""
    rng = np.random.default_rng(len(images))
    for path in images:
        x = read_picture(path).pixels / 255
        y = x + STUDENT_SCALE * rng.standard_t(3, x.shape)
        if problem == "masks":
            y = np.where(rng.random(x.shape) < KEPT, x + MASKED_SIGMA * rng.standard_normal(x.shape), np.nan)
        for name, image in (("noisy", y), ("clean", x)):
            (folder / name).mkdir(parents=True, exist_ok=True)
            np.save(folder / name / f"{path.stem}.npy", image.astype(np.float32))


def trivial(folder: Path) -> float:
    """A Gaussian filter at its best width for each image, after any holes are interpolated."""
    import torch

    best = []
    for path in find_images(folder / "noisy"):
        noisy, clean = (read_picture(file) for file in (path, folder / "clean" / path.name))
        y, x = noisy.pixels / noisy.full_scale, clean.pixels / clean.full_scale
        y = fill_holes(*(torch.tensor(a, dtype=torch.float64)[None, None] for a in (np.nan_to_num(y), np.isfinite(y))))
        errors = (np.mean((ndimage.gaussian_filter(y[0, 0].numpy(), w).clip(0, 1) - x) ** 2) for w in WIDTHS)
        best.append(-10 * np.log10(min(errors)))
    return float(np.mean(best))


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--problems", nargs="+", default=["w2s", "student", "masks"])
    options.add_argument("--truth", nargs="+", default=["with", "without"])
    options.add_argument("--keys", nargs="+", default=[], help="more keys for training")
    args = options.parse_args()
    header("Data", "Truth", "Input", "Gaussian filter", "Start", "Adapted", "Seconds")
    for problem in args.problems:
        with TemporaryDirectory() as place:
            work = Path(place)
            train, test = args.data / "real/w2s/train", args.data / "real/w2s/test"
            if problem != "w2s":
                train, test = work / "train", work / "test"
                measured(find_images(args.data / "bsd400"), train, problem)
                measured(find_images(args.data / "set12")[:7], test, problem)
            stated = ["physics=inpainting", f"noise.sigma={MASKED_SIGMA}"] * (problem == "masks")
            start = ["init=null", "optimizer.lr=2e-3", "optimizer.matrix_lr=1e-2"] if stated else ["method=denoiser"]

            def scores(*words: str, test: Path = test, work: Path = work) -> dict[str, float]:
                data = ("data=measured", f"data.root={test / 'noisy'}", f"data.truth={test / 'clean'}")
                run("evaluate", *data, *words, f"output_dir={work / 'scores'}")
                return json.loads((work / "scores/summary.json").read_text())

            before = (
                "from scratch"
                if stated
                else scores("method=denoiser", "data.scale=1" if problem == "student" else "seed=0")["psnr"]
            )
            for truth in args.truth:
                if (problem, truth) == ("student", "with"):
                    continue
                data = [f"data.root={train / 'noisy'}", *[f"data.truth={train / 'clean'}"] * (truth == "with")]
                data += ["data.scale=1"] * (problem != "w2s")
                started = time.perf_counter()
                run("train", "experiment=adapt", *data, *stated, *start, *args.keys, f"output_dir={work / truth}")
                seconds = round(time.perf_counter() - started)
                after = scores(f"checkpoint={work / truth}")
                row(problem, truth, after["input_psnr"], trivial(test), before, after["psnr"], seconds)


if __name__ == "__main__":
    main()
