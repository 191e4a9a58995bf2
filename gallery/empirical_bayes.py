"""Empirical Bayes chooses the weights of two hand-made priors, on a box blur."""

import torch
from pictures import portrait, show

import recon
from recon.physics import BlurFamily, GaussianLevels, Simulator

y, physics, truth = Simulator(BlurFamily("box:5"), GaussianLevels(0.02))(portrait(), seeds=[0])

with torch.no_grad():
    results = {name: recon.load(name)(y, physics) for name in ("richardson_lucy", "wavelet", "tv")}

show("empirical_bayes.jpg", truth, {"input": y} | results)
