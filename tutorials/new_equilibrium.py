"""Write a new equilibrium method, train it, and compare it with the shipped ones."""

from dataclasses import dataclass

import lightning
import torch
from common import compare, start
from skimage import data
from torch import Tensor

import recon
from recon.methods import Equilibrium, PowerLaw
from recon.physics import BlurFamily, GaussianLevels, Simulator
from recon.solvers import Anderson, Implicit
from recon.steps import Step
from recon.training import ImageData, Optimisation, Photographs, ReconstructionModule

quick = start(__doc__)
torch.manual_seed(0)


# 1. The algorithm is one step. `objective` has the data term and the prior, whatever they are.
@dataclass(frozen=True)
class RelaxedSplitting(Step):
    """x ← 0.2 x + 0.8 N(prox_τD(x))."""

    prior_needs = ("prox",)

    def __call__(self, x: Tensor) -> Tensor:
        fitted = self.objective.fidelity.prox(x, self.step_size)
        return torch.lerp(x, self.objective.prior_prox(fitted, self.step_size), 0.8)


# 2. `Equilibrium` makes its fixed point a layer. A `PowerLaw` is a setting that training adjusts.
model = Equilibrium(
    RelaxedSplitting,
    network=recon.load("denoiser").network,
    weight=PowerLaw(0.3, reference=0.03),
    step_scale=PowerLaw(4.0, reference=0.03),
    solver=Anderson(max_steps=200, tolerance=1e-3),
    training_solver=Anderson(max_steps=20, tolerance=1e-3),
    backward=Implicit(Anderson(max_steps=10, tolerance=5e-2)),
)

# 3. A test image that training does not see, and the methods to beat.
measure = Simulator(BlurFamily("shake:13"), GaussianLevels(0.03))
side = 48 if quick else 160
y, physics, truth = measure(
    torch.tensor(data.camera()[::2, ::2][30 : 30 + side, 60 : 60 + side] / 255)[None, None].float(), [0]
)
with torch.no_grad():
    images = {"input": y} | {name: recon.load(name)(y, physics) for name in ("tv", "de_prox")}
    images["untrained"] = model.eval()(y, physics)

# 4. Training is plain Lightning. Its memory does not grow with the solver's steps.
steps = 1 if quick else 120
rates = Optimisation(lr=1e-4, matrix_lr=5e-4, settings_lr=5e-3, clip=0.03, warmup_steps=5, total_steps=steps + 1)
patches = ImageData(Photographs(), batch_size=4, patch_size=24 if quick else 48, val_size=24, steps_per_epoch=steps)
trainer = lightning.Trainer(max_steps=steps, logger=False, enable_checkpointing=False, num_sanity_val_steps=0)
trainer.fit(ReconstructionModule(model, measure, rates), patches)

# 5. `solve` says how the fixed point was reached.
with torch.no_grad():
    result = model.cpu().eval().solve(y, physics)
print(f"\nThe solve took {result.steps[0]} steps: {result.status[0]}.")
images["trained"] = result.image
compare({name: image[0, 0].numpy() for name, image in images.items()}, truth[0, 0].numpy(), "new_equilibrium.png")
