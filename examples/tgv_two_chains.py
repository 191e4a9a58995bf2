"""Both weights of TGV from a noisy image, with a second chain on the prior. It draws the run in sapg.png."""

import torch
from skimage import data

import recon
from recon.bayes import tgv_weights
from recon.evaluation import psnr
from recon.physics import GaussianNoise, Identity, fidelity_for

if __name__ == "__main__":
    torch.manual_seed(0)
    x, physics = torch.tensor(data.camera()[100:164, 200:264] / 255).float()[None, None], Identity(GaussianNoise(0.06))
    y = physics(x)
    estimate = tgv_weights(fidelity_for(y, physics))
    estimate.figure().savefig("sapg.png")
    first, second = estimate.theta[0].tolist()
    result = recon.load("tgv", weight=first, **{"prior.ratio": second / first})(y, physics)
    print(f"θ = ({first:.1f}, {second:.1f}); PSNR from {psnr(y, x).item():.2f} to {psnr(result, x).item():.2f} dB")
