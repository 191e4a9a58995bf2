"""Whether the error bars hold: on simulated measurements, real noise, stacks, and sums over spots."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import torch
from common import centre, header, image_set, measure, parser, row, run_command, seconds
from matplotlib.figure import Figure
from scipy import ndimage
from skimage import color

import recon
from recon.evaluation.intervals import REACH, constant_width, interval_scores
from recon.files import find_images, read_picture
from recon.methods import WithUncertainty
from recon.physics import BlurFamily, GaussianLevels, MaskFamily, PoissonLevels, SensingFamily

COLUMNS = ("Covered", "Least, most of an image", "Rank correlation", "Width", "Constant width", "Its least, most")
SKY, SPACING, FLUXES = 2.0, 32, (0, 50, 200, 1000, 5000)


def interval_row(name: str, results: Iterable[tuple]) -> None:
    """Of pairs of an error and its deviation."""
    pairs = [[torch.as_tensor(x) for x in pair] for pair in results]
    figures, ratios = zip(*(interval_scores(*pair) for pair in pairs), strict=True)
    covered, width, rank = np.transpose([list(figure.values()) for figure in figures])
    constant = constant_width(ratios)
    evenly = [float((error.abs() <= constant / 2).float().mean()) for error, _ in pairs]
    ranges = [f"{min(shares):.0%}, {max(shares):.0%}" for shares in (covered, evenly)]
    row(name, f"{covered.mean():.1%}", ranges[0], rank.mean(), f"{width.mean():.4f}", f"{constant:.4f}", ranges[1])


def problems(data: Path) -> dict[str, tuple]:
    levin = BlurFamily(str(data / "kernels/levin2.npy"))
    return {
        "Gaussian 1.2, 40 photons": (BlurFamily("gaussian:1.2"), PoissonLevels(1 / 40)),
        "Box 9, 100 photons": (BlurFamily("box:9"), PoissonLevels(1 / 100)),
        "Levin 2, 60 photons": (levin, PoissonLevels(1 / 60)),
        "Levin 2, σ 0.03": (levin, GaussianLevels(0.03)),
        "80% missing, σ 0.03": (MaskFamily(0.2), GaussianLevels(0.03)),
        "Compressed sensing, 25%, σ 0.01": (SensingFamily(0.25), GaussianLevels(0.01)),
    }


def validation_images(data: Path) -> list[torch.Tensor]:
    images = (color.rgb2gray(read_picture(path).pixels) for path in find_images(data / "cbsd432")[-20:])
    return [torch.tensor(image, dtype=torch.float32)[None, None] for image in images]


def errors_of(model: object, cases: list) -> Iterable[tuple]:
    for y, physics, truth in cases:
        result = WithUncertainty(model).solve(y, physics, record_energy=False)
        yield result.image - truth, result.maps["uncertainty"]


def simulated(args) -> None:
    header(f"`{args.method}`", *COLUMNS)
    images = validation_images(args.data) if args.validation else image_set(args.data, "bsd68")
    for name, problem in problems(args.data).items():
        cases = measure([centre(x, min(args.side, *x.shape[2:])) for x in images], *problem)
        interval_row(name, errors_of(recon.load(args.method), cases))


def bootstrap(args) -> None:
    header("`unrolled`, 128² centres", *COLUMNS)
    model, sets = recon.load("unrolled"), (validation_images(args.data), image_set(args.data, "bsd68"))
    own, cases = (measure([centre(x, 128) for x in xs], *problems(args.data)["Levin 2, σ 0.03"]) for xs in sets)
    interval_row("As it comes", errors_of(model, cases))
    model = recon.calibrate(model, own)
    interval_row(f"Calibrated, by a factor of {model.deviation_factor:.2f}", errors_of(model, cases))


def restored_error(y: np.ndarray, truth: np.ndarray, white: float = 1.0, **keys: object) -> tuple:
    result = recon.restore(y, uncertainty=True, **keys)
    return (result.image - truth.astype(np.float32)) / white, result.maps["uncertainty"] / white


def real(args) -> None:
    header("No keys", *COLUMNS)
    for name in ("w2s/validation", "polyu_validation") if args.validation else ("fmd", "w2s/test", "cc15"):
        paths = find_images(args.data / "real" / name / "noisy")[-7 if "polyu" in name else 0 :]
        pairs = ([read_picture(p).pixels for p in (path, path.parents[1] / "clean" / path.name)] for path in paths)
        interval_row(f"`{name}`", (restored_error(*pair, 255) for pair in pairs))


def stacks(args) -> None:
    header("Stacks", *COLUMNS)
    folder, rng = args.data / "real/w2s" / ("validation" if args.validation else "test"), np.random.default_rng(0)
    cells = [read_picture(path).pixels[128:384, 128:384] / 255 for path in find_images(folder / "clean")[:6]]
    for name, count, speed in (("8 still frames", 8, 0), ("32 still frames", 32, 0), ("8 that move", 8, 3)):
        movies = [np.stack([x[t * speed : t * speed + 160, :160] for t in range(count)]) for x in cells]
        interval_row(name, (restored_error(np.float32(rng.poisson(30 * x) / 30), x, axes="TYX") for x in movies))
    given, kernel, truth = (next((args.data / "volumes/bars").glob(f"{n}*")) for n in ("data", "kernel", "actual"))
    y, truth = (np.float32(read_picture(path).pixels) for path in (given, truth))
    truth *= y.sum() / truth.sum()
    interval_row("The hollow bars", [restored_error(y, truth, truth.max(), psf=str(kernel))])


def sums(args) -> None:
    header("Photons in a spot, within 4.5 pixels", *map(str, FLUXES), "Squares of 24 pixels")
    points, centres = np.zeros((10 * SPACING,) * 2), (slice(SPACING // 2, None, SPACING),) * 2
    points[centres] = fluxes = np.resize(FLUXES, (10, 11))[:, :10]
    x, (rows, columns) = ndimage.gaussian_filter(points, 1.5) + SKY, np.indices(points.shape) - SPACING // 2
    places = [(rows - i * SPACING, columns - j * SPACING) for i, j in np.ndindex(fluxes.shape)]
    regions = [np.hypot(*p) <= 4.5 for p in places] + [np.maximum(*np.abs(np.add(p, 0.5))) < 12 for p in places]
    kinds = np.append(fluxes, np.full(fluxes.size, -1))
    for name, psf in (("No keys", None), ("`psf=gaussian:1`", "gaussian:1")):
        covered = []
        for seed in np.arange(5) + 100 * args.validation:
            y = np.random.default_rng(seed).poisson(ndimage.gaussian_filter(x, 1.0 if psf else 0)).astype(np.float32)
            result = recon.restore(y, psf, uncertainty=True)
            totals, deviations = np.transpose([result.sum(region) for region in regions])
            apart = [np.linalg.norm(result.maps["uncertainty"][region]) for region in regions]
            covered.append(
                np.abs(totals - [x[region].sum() for region in regions]) <= REACH * np.array([deviations, apart])
            )
        for label, shares in zip((name, "were the pixels independent"), np.mean(covered, 0), strict=True):
            row(label, *(f"{shares[kinds == kind].mean():.0%}" for kind in (*FLUXES, -1)))


def speed(args) -> None:
    header("Seconds", "Call", "With uncertainty", "Command", "With uncertainty")
    grey, colour = (read_picture(find_images(args.data / "real" / n / "noisy")[0]).pixels for n in ("fmd", "cc15"))
    for name, y, psf in (("`blind`", grey, None), ("`blind_colour`", colour, None), ("`deq`", grey, "gaussian:1")):
        calls = [seconds(partial(recon.restore, y, psf, uncertainty=wanted)) for wanted in (False, True)]
        with TemporaryDirectory() as folder:
            np.save(Path(folder, "in.npy"), y)
            words = "restore in.npy out.npy overwrite=true" + f" psf={psf}" * bool(psf)
            commands = [min(run_command(f"{words} uncertainty={w}", folder)[1] for _ in "123") for w in (False, True)]
        row(f"{name}, 512²", *calls, *commands)


def failure(args) -> None:
    """A grating that the blur removes whole leaves no trace in the data, and so none in the error bars."""
    x = centre(image_set(args.data, "set7")[1], 160)[0, 0].numpy().copy()
    x[10:60, 95:150] += 0.15 * np.cos(2.2 * np.arange(55))
    y = ndimage.gaussian_filter(x, 1.6) + np.random.default_rng(0).normal(0, 0.01, x.shape)
    error, deviation = restored_error(y, x, psf="gaussian:1.6")
    outside, figure = np.abs(error) > REACH * deviation, Figure(figsize=(10, 2.3), layout="constrained")
    panels = {"truth": x, "measurement": y, "result": x + error, "deviation, 0 to 0.1": 10 * deviation}
    for axes, (title, image) in zip(
        figure.subplots(1, 5), (panels | {"outside the interval": outside}).items(), strict=True
    ):
        axes.imshow(image, cmap="gray", vmin=0, vmax=1)
        axes.set(title=title, xticks=[], yticks=[])
    figure.savefig(args.plot, dpi=110)
    print(
        f"\nCovered: {1 - outside.mean():.0%} of the image, and {1 - outside[10:60, 95:150].mean():.0%} of the grating."
    )


if __name__ == "__main__":
    TABLES = {table.__name__: table for table in (simulated, real, stacks, sums, bootstrap, speed)}
    options = parser(__doc__)
    options.add_argument("--tables", nargs="*", choices=TABLES, default=TABLES)
    options.add_argument("--validation", action="store_true", help="on the images that may be tuned on")
    options.add_argument("--method", default="deq")
    options.add_argument("--side", type=int, default=256, help="of the simulated images' centres")
    options.add_argument("--plot", help="a file for the picture of a failure")
    arguments = options.parse_args()
    for table in [*map(TABLES.get, arguments.tables), *[failure] * bool(arguments.plot)]:
        table(arguments)
