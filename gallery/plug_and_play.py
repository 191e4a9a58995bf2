"""Convergent plug-and-play and DE-Prox, on a camera's shake."""

import torch
from pictures import portrait, show

import recon
from recon.physics import BlurFamily, GaussianLevels, Simulator

y, physics, truth = Simulator(BlurFamily("shake:13"), GaussianLevels(0.03))(portrait(), seeds=[0])

with torch.no_grad():
    results = {name: recon.load(name)(y, physics) for name in ("tv", "pnp_convergent", "de_prox")}

show("plug_and_play.jpg", truth, {"input": y} | results)
