"""An unrolled model and an equilibrium: their PSNR, and the memory for their gradient, against the steps."""

import torch
from matplotlib.figure import Figure
from pictures import portrait

import recon
from recon.evaluation import psnr
from recon.physics import BlurFamily, GaussianLevels, Simulator
from recon.solvers import Picard

y, physics, truth = Simulator(BlurFamily("gaussian:1.2"), GaussianLevels(0.03))(portrait(64), seeds=[0])
figure = Figure(figsize=(7.6, 2.7), layout="constrained")
quality, memory = figure.subplots(1, 2)

steps = (1, 2, 4, 6, 10, 20, 40)
models = {
    "unrolled, trained for 6 steps": [recon.load("unrolled", steps=n) for n in steps],
    "equilibrium (de_prox)": [recon.load("de_prox", solver=Picard(n, tolerance=None)) for n in steps],
}


def megabytes(model):
    """What autograd keeps for the backward pass."""
    kept = {}
    with torch.autograd.graph.saved_tensors_hooks(lambda t: kept.setdefault(t.data_ptr(), t), lambda t: t):
        model(y, physics)
    return sum(t.nbytes for t in kept.values()) / 1e6


for label, each in models.items():
    with torch.no_grad():
        curve = [float(psnr(model(y, physics), truth)) for model in each]
    print(f"{label}: at best {max(curve):.1f} dB, and {curve[-1]:.1f} after {steps[-1]} steps")
    quality.plot(steps, curve, "o-", label=label)
    memory.plot(steps, [megabytes(model) for model in each], "o-")
quality.set(xlabel="steps", ylabel="PSNR (dB)")
memory.set(xlabel="steps", ylabel="memory for the gradient (MB)")
quality.legend(fontsize=8)
figure.savefig("fixed_point.png", dpi=100)
