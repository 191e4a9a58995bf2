"""Deep equilibrium mirror descent, on a blur with 40 photons at the white level."""

import torch
from pictures import portrait, show

import recon
from recon.physics import BlurFamily, PoissonLevels, Simulator

y, physics, truth = Simulator(BlurFamily("gaussian:1.2"), PoissonLevels(1 / 40))(portrait(), seeds=[0])

with torch.no_grad():
    results = {name: recon.load(name)(y, physics) for name in ("tv", "deq_md_icnn", "deq_md")}

show("mirror_descent.jpg", truth, {"input": y} | results)
