"""Training DE-Prox from the denoiser: the time to a validation PSNR, cold and warm, beside torchdeq and deepinv.

All see the same batches with the same optimiser, and take their steps in turn. The peers run our map from our warm
start, with their Anderson acceleration and their limits at the best that a small search found.
"""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from statistics import fmean

import numpy as np
import torch
import torchdeq
from common import centre, header, image_set, inputs, measure, parser, row, scores
from deepinv.optim import BaseOptim, ZeroFidelity, ZeroPrior
from deepinv.optim.optimizers import AndersonAccelerationConfig, DEQConfig
from deepinv.physics import LinearPhysics
from deq_throughput import Cycle
from torch import Tensor
from torchdeq.solver import anderson_solver

import recon
from recon.cli.process import keep_freed_memory
from recon.methods import Equilibrium
from recon.methods.layers import warm_start
from recon.physics import BlurFamily, GaussianLevels, Simulator
from recon.solvers import Anderson, Implicit
from recon.training import Optimisation

PROBLEM = BlurFamily("random:21"), GaussianLevels([0.01, 0.06])
STEPS, EVERY = 160, 20
TOLERANCE, BACKWARD_TOLERANCE = 4e-4, 5e-2  # those of method=de_prox
FORWARD, BACKWARD = 14, 4  # a peer waits for the slowest sample, so it gains from limits below our 30 and 12
MEMORY, RIDGE = 10, 1e-9
Layer = Callable[[Equilibrium, Tensor, LinearPhysics], Tensor]


def map_and_start(model: Equilibrium, y: Tensor, physics: LinearPhysics) -> tuple[Callable[[Tensor], Tensor], Tensor]:
    with torch.no_grad():
        plain = model.map(y, physics)
        start = warm_start(plain.step.objective, model.warm_steps)
    traced = model.map(y, physics)
    return lambda x: (traced if torch.is_grad_enabled() else plain)(x), start


def by_torchdeq(model: Equilibrium, y: Tensor, physics: LinearPhysics) -> Tensor:
    forward = {"f_solver": "tuned", "f_max_iter": FORWARD, "f_tol": TOLERANCE, "f_stop_mode": "rel"}
    backward = {"b_solver": "tuned", "b_max_iter": BACKWARD, "b_tol": BACKWARD_TOLERANCE, "b_stop_mode": "rel"}
    return torchdeq.get_deq(ift=True, **forward, **backward).train()(*map_and_start(model, y, physics))[0][-1]


def by_deepinv(model: Equilibrium, y: Tensor, physics: LinearPhysics) -> Tensor:
    f, start = map_and_start(model, y, physics)
    parts = {"data_fidelity": ZeroFidelity(), "prior": ZeroPrior(), "custom_init": lambda *_: {"est": (start, start)}}
    forward = {"max_iter": FORWARD, "early_stop": True, "thres_conv": TOLERANCE}
    anderson = AndersonAccelerationConfig(MEMORY, 1.0, RIDGE)
    backward = DEQConfig(False, True, MEMORY, 1.0, RIDGE, BACKWARD)
    layer = BaseOptim(Cycle(f), **parts, **forward, anderson_acceleration=anderson, DEQ=backward, trainable_params=[])
    return layer(y, physics)


def with_their_limits() -> Equilibrium:
    model = recon.load("de_prox")
    model.training_solver = Anderson(max_steps=FORWARD, tolerance=TOLERANCE, memory=MEMORY)
    model.backward = Implicit(Anderson(max_steps=BACKWARD, tolerance=BACKWARD_TOLERANCE))
    return model


def training(layer: Layer, model: Equilibrium, images: list[Tensor]) -> Iterator[tuple[float, float] | None]:
    """Before each step: at a validation, the seconds of training so far and the PSNR."""
    model.network.load_state_dict(recon.load("denoiser").network.state_dict())
    recipe = Optimisation(lr=2e-4, matrix_lr=1e-3, settings_lr=0, warmup_steps=10, total_steps=STEPS)
    schedule, rng = recipe.schedule(optimiser := recipe.optimiser(model)), np.random.default_rng(0)
    validation, taken = measure([centre(x, 64) for x in images[-20:]], *PROBLEM), 0.0
    for step in range(STEPS + 1):
        yield None if step % EVERY else (taken, fmean(scores(model.eval(), validation)))
        places = zip(rng.integers(len(images) - 20, size=4), *rng.integers(116, size=(2, 4)), strict=True)
        patches = torch.cat([images[i][..., top : top + 64, left : left + 64] for i, top, left in places])
        y, physics, truth = Simulator(*PROBLEM)(patches, rng.integers(2**31, size=4).tolist())
        started = time.perf_counter()
        optimiser.zero_grad()
        try:  # a sum, since a mean's gradient would drown in the peers' ridges
            (layer(model.train(), y, physics) - truth).flatten(1).norm(dim=1).sum().backward()
        except torch.linalg.LinAlgError:
            print(f"{layer.__name__}: step {step} met a singular matrix, and is left out.", file=sys.stderr)
            continue
        torch.nn.utils.clip_grad_norm_(model.parameters(), 8.0)
        optimiser.step()
        schedule.step()
        taken += time.perf_counter() - started


if __name__ == "__main__":
    images = image_set(parser(__doc__).parse_args().data, "bsd400")
    warnings.simplefilter("ignore")  # training solves loosely on purpose
    torchdeq.register_solver("tuned", partial(anderson_solver, m=MEMORY, lam=RIDGE))
    keep_freed_memory()  # as `recon train` does
    layers = {
        "`recon`, cold": (Equilibrium.__call__, recon.load("de_prox", warm_steps=0)),
        "`recon`": (Equilibrium.__call__, recon.load("de_prox")),
        "`recon`, with the peers' limits": (Equilibrium.__call__, with_their_limits()),
        "torchdeq": (by_torchdeq, recon.load("de_prox")),
        "deepinv": (by_deepinv, recon.load("de_prox")),
    }
    # In turn, so that a busy moment slows them alike.
    checks = filter(all, zip(*(training(*each, images) for each in layers.values()), strict=True))
    curves = dict(zip(layers, zip(*checks, strict=True), strict=True))
    for name, curve in curves.items():
        print(name, *(f"{score:.2f} dB at {taken:.0f} s" for taken, score in curve), sep="; ", file=sys.stderr)
    target = min(max(score for _, score in curve) for curve in curves.values())
    header("Layer", "First PSNR", "Last PSNR", "Seconds a step", f"Seconds to {target:.2f} dB")
    row("Input", inputs(measure([centre(x, 64) for x in images[-20:]], *PROBLEM)), "", "", "")
    for name, curve in curves.items():
        reached = next(taken for taken, score in curve if score >= target)
        row(name, curve[0][1], curve[-1][1], f"{curve[-1][0] / STEPS:.3f}", round(reached))
