"""JPMAP, with 60% of the pixels missing."""

import torch
from pictures import portrait, show

import recon
from recon.physics import GaussianLevels, MaskFamily, Simulator

y, physics, truth = Simulator(MaskFamily(0.4), GaussianLevels(0.04))(portrait(), seeds=[0])

with torch.no_grad():
    results = {name: recon.load(name)(y, physics) for name in ("tv", "jpmap_patches", "jpmap_conv")}

show("jpmap.jpg", truth, {"input": y} | results)
