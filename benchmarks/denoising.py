"""Gaussian denoising of BSD68, with one model for every noise level."""

from statistics import fmean

from common import header, image_set, measure, parser, row, scores

import recon
from recon.physics import GaussianLevels, Identity

if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--checkpoint", default="denoiser")
    args = options.parse_args()
    model, images = recon.load(args.checkpoint), image_set(args.data, "bsd68")
    header("Model", "Parameters", "σ 15", "σ 25", "σ 50")
    results = [fmean(scores(model, measure(images, Identity(), GaussianLevels(s / 255)))) for s in (15, 25, 50)]
    row(args.checkpoint, sum(p.numel() for p in model.parameters()), *results)
