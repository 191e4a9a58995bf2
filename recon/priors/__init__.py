"""Priors: hand-made ones, denoisers and network energies."""

from recon.priors.base import Prior
from recon.priors.learned import DenoiserPrior, EnergyPrior
from recon.priors.simple import L1, Box, Tikhonov
from recon.priors.tgv import TGV
from recon.priors.tv import SmoothedTV, TotalVariation
from recon.priors.wavelets import Wavelets

__all__ = [
    "L1",
    "TGV",
    "Box",
    "DenoiserPrior",
    "EnergyPrior",
    "Prior",
    "SmoothedTV",
    "Tikhonov",
    "TotalVariation",
    "Wavelets",
]
