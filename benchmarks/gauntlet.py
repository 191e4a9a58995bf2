"""Random ordinary or defective files through `recon.restore`, with no key but the PSF: how many does it harm?"""

from pathlib import Path
from statistics import median

import numpy as np
from common import header, parser, row
from crossings import Case, Outcome, draw_case, run
from matplotlib.figure import Figure
from scipy import ndimage

from recon.files import find_images, read_picture

# An error of 0.3% of the range is under one level of 8 bits. A file with no blur and no noise has no error at all.
CEILING = 50.0
SEEDS = {"validation": 1, "test": 2}


def scenes(data: Path, split: str) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Photographs and cells. No weights were trained on either split."""
    photographs = find_images(data / "cbsd68") if split == "test" else find_images(data / "cbsd432")[-20:]
    cells = find_images(data / f"real/w2s/{split}/clean")
    pictures = ([read_picture(path) for path in paths] for paths in (photographs, cells))
    photographs, cells = ([picture.pixels / picture.full_scale for picture in group] for group in pictures)
    # These means of 400 shots still have noise, and to remove the truth's own noise would count as harm.
    return photographs, [ndimage.gaussian_filter(image, 1) for image in cells]


def summarise(name: str, outcomes: list[Outcome]) -> None:
    def share(flags: list[bool]) -> str:
        return f"{sum(flags)} ({sum(flags) / len(flags):.1%})"

    harmed = [o.is_below(o.given, CEILING) for o in outcomes]
    row(
        name,
        len(outcomes),
        *(median(getattr(o, figure) for o in outcomes) for figure in ("given", "baseline", "restored")),
        share(harmed),
        sum(flag and not o.result.doubts for flag, o in zip(harmed, outcomes, strict=True)),
        share([o.is_below(o.baseline, CEILING) for o in outcomes]),
        share([o.is_below(o.given) for o in outcomes]),
        share([o.is_below(o.baseline) for o in outcomes]),
        sum(bool(o.result.doubts) for o in outcomes),
    )


def draw(worst: list[tuple[int, Case, Outcome]], path: Path) -> None:
    figure = Figure(figsize=(7.5, 2.7 * len(worst)), layout="constrained")
    for part, (number, case, outcome) in zip(figure.subfigures(len(worst), squeeze=False)[:, 0], worst, strict=True):
        part.suptitle(f"{number}: {case.name}", fontsize=9)
        low, high = np.quantile(case.truth[case.scored], [0, 1])
        titles = f"input, {outcome.given:.1f} dB", f"result, {outcome.restored:.1f} dB", "truth"
        images = case.pixels, outcome.result.image, case.truth
        for axes, title, image in zip(part.subplots(1, 3), titles, images, strict=True):
            axes.imshow(((image - low) / (high - low)).clip(0, 1), cmap="gray", vmin=0, vmax=1)
            axes.set_title(title, fontsize=9)
            axes.set_axis_off()
    figure.savefig(path, dpi=100)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--split", choices=SEEDS, default="test", help="tune on validation alone")
    options.add_argument("--defective", action="store_true", help="each file also has a fault of its instrument")
    options.add_argument("--count", type=int, help="300 ordinary files or 150 defective ones by default")
    options.add_argument("--checkpoint", help="weights for the blurred files, in place of the default's")
    options.add_argument("--worst", type=int, default=8, help="how many files are listed and drawn")
    options.add_argument("--picture", type=Path, default=Path("gauntlet.png"))
    args = options.parse_args()
    pools, files = scenes(args.data, args.split), []
    for number in range(args.count or (150 if args.defective else 300)):
        case = draw_case([SEEDS[args.split], args.defective, number], *pools, args.defective)
        keys = {"checkpoint": args.checkpoint} if args.checkpoint and case.psf is not None else {}
        files.append((number, case, run(case, **keys)))
    columns = "Harmed", "Of those, with no doubt", "Beaten", "Harmed, no ceiling", "Beaten, no ceiling", "Doubts"
    header("Files", "Count", "Median input", "Filter", "Result", *columns)
    summarise("All", [outcome for *_, outcome in files])
    for name, is_sharp in (("With a PSF", False), ("Without", True)):
        if outcomes := [outcome for _, case, outcome in files if (case.psf is None) == is_sharp]:
            summarise(name, outcomes)
    worst = sorted(files, key=lambda file: file[2].restored - min(max(file[2][:2]), CEILING))[: args.worst]
    header("Worst files", "Input", "Filter", "Result", "Method", "Doubts")
    for number, case, outcome in worst:
        row(f"{number}: {case.name}", *outcome[:3], outcome.result.record["method"], len(outcome.result.doubts))
    draw(worst, args.picture)


if __name__ == "__main__":
    main()
