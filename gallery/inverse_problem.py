"""Why a prior is needed: the same measurement, inverted with none, with a hand-made one, and with a learned one."""

import torch
from pictures import portrait, show

import recon
from recon.physics import Blur, GaussianNoise, load_kernel

torch.manual_seed(0)
truth = portrait()
physics = Blur(load_kernel("disc:2.5").weights, noise_model=GaussianNoise(0.02))
y = physics(truth)  # y = Ax + noise

with torch.no_grad():
    inverted = physics.prox_l2(y, y, gamma=1e5)  # next to no prior
    results = {name: recon.load(name)(y, physics) for name in ("tv", "deq")}

show("inverse_problem.jpg", truth, {"input": y, "no prior": inverted} | results)
