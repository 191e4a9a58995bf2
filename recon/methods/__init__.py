"""Reconstructors, each called as `model(y, physics)`."""

from recon.methods.base import Method, Result
from recon.methods.direct import Denoise, PseudoInverse
from recon.methods.iterative import Equilibrium, Iterative
from recon.methods.lista import LISTA
from recon.methods.richardson_lucy import RichardsonLucy
from recon.methods.settings import PowerLaw
from recon.methods.unrolled import Unrolled

__all__ = [
    "LISTA",
    "Denoise",
    "Equilibrium",
    "Iterative",
    "Method",
    "PowerLaw",
    "PseudoInverse",
    "Result",
    "RichardsonLucy",
    "Unrolled",
]
