"""Gaussian denoising of BSD68 in grey or in colour, with one model for every noise level."""

from statistics import fmean

from common import best_filter, colour_set, header, image_set, inputs, measure, parser, row, scores

import recon
from recon.physics import GaussianLevels, Identity

if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--checkpoint", default="denoiser")
    options.add_argument("--colour", action="store_true")
    args = options.parse_args()
    model = recon.load(args.checkpoint)
    images = colour_set(args.data, "cbsd68") if args.colour else image_set(args.data, "bsd68")
    levels = [measure(images, Identity(), GaussianLevels(sigma / 255)) for sigma in (15, 25, 50)]
    header("Model", "σ 15", "σ 25", "σ 50")
    row("Input", *map(inputs, levels))
    row("Gaussian filter, best width", *map(best_filter, levels))
    row(args.checkpoint, *(fmean(scores(model, cases)) for cases in levels))
