"""Algorithms, each written once as a map `state -> state`. `recon.methods` runs them."""

from recon.steps.base import Objective, Step
from recon.steps.bregman_proximal import BregmanProximalGradient
from recon.steps.gradient import FISTA, RED, GradientDescent, Nesterov, ProximalGradient
from recon.steps.guided import GuidedHQS
from recon.steps.mirror import MirrorDescent
from recon.steps.primal_dual import ChambollePock, PrimalDual
from recon.steps.splitting import ADMM, HQS

__all__ = [
    "ADMM",
    "FISTA",
    "HQS",
    "RED",
    "BregmanProximalGradient",
    "ChambollePock",
    "GradientDescent",
    "GuidedHQS",
    "MirrorDescent",
    "Nesterov",
    "Objective",
    "PrimalDual",
    "ProximalGradient",
    "Step",
]
