"""A picture for each paper: the truth, a simulated measurement, a baseline, and the paper's method."""

from pathlib import Path

import torch
from common import centre, measure, parser
from matplotlib.figure import Figure
from skimage import data

import recon
from recon.evaluation.metrics import psnr
from recon.physics import BlurFamily, GaussianLevels, MaskFamily, PoissonLevels
from recon.training import Textures

SHAKE = (BlurFamily("shake:13"), GaussianLevels(0.03))
# Each has its operator and noise, and then its methods.
PAPERS = {
    "mirror_descent": ((BlurFamily("gaussian:1.2"), PoissonLevels(1 / 40)), ("tv", "deq_md_icnn", "deq_md")),
    "plug_and_play": (SHAKE, ("tv", "pnp_convergent", "de_prox")),
    "jpmap": ((MaskFamily(0.4), GaussianLevels(0.04)), ("tv", "jpmap_patches", "jpmap_conv")),
    "empirical_bayes": ((BlurFamily("box:5"), GaussianLevels(0.02)), ("richardson_lucy", "wavelet", "tv")),
}


def draw(panels: dict[str, torch.Tensor], white: float, path: Path) -> None:
    figure = Figure(figsize=(9, 2.1), layout="constrained")
    for axes, (title, image) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        axes.imshow(image[0, 0], cmap="gray", vmin=0, vmax=2 if "labels" in title else white)
        axes.set_title(title, fontsize=9)
        axes.axis("off")
    figure.savefig(path, dpi=100, pil_kwargs={"quality": 88})


@torch.no_grad()
def main(folder: Path) -> None:
    photograph = centre(torch.tensor(data.astronaut()[:256:2, 100:356:2].mean(2) / 255).float()[None, None], 112)
    for paper, (problem, names) in PAPERS.items():
        ((y, physics, x),) = measure([photograph], *problem)
        images = {"measured": y} | {name: recon.load(name)(y, physics) for name in names}
        scored = {f"{name}, {float(psnr(image, x)):.1f} dB": image for name, image in images.items()}
        draw({"truth": x} | scored, 1, folder / f"{paper}.jpg")
    panels = {}
    for name, gains in {"ggd": (1.4, 0.4, 0.8), "ggd_texture": (1, 1, 1)}.items():
        ((y, physics, _),) = measure([Textures(gains=gains).read("")], BlurFamily("gaussian:1"), GaussianLevels(0.1))
        result = recon.load(name, classes=3).solve(y, physics, record_energy=False)
        panels |= {f"given to {name}": y, name: result.image, f"{name}: labels": result.maps["labels"]}
    draw(panels, 255, folder / "segmentation.jpg")


if __name__ == "__main__":
    options = parser(__doc__, data=False)
    options.add_argument("--folder", type=Path, default=Path("docs/images"))
    main(options.parse_args().folder)
