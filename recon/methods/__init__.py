"""Reconstructors, each called as `model(y, physics)`."""

from recon.methods.base import Method, Result
from recon.methods.cyclic import CyclicEquilibrium
from recon.methods.deviations import LearnedDeviation
from recon.methods.direct import Denoise, PseudoInverse
from recon.methods.iterative import Equilibrium, Iterative
from recon.methods.jpmap import JPMAP
from recon.methods.latent import CSGM, ProjectedGAN
from recon.methods.lista import LISTA
from recon.methods.richardson_lucy import RichardsonLucy
from recon.methods.robust import Robust
from recon.methods.segmentation import GGD, LassoThreshold, WienerOtsu, segment
from recon.methods.settings import LearnedLaw, PowerLaw
from recon.methods.synthesis import WaveletSynthesis
from recon.methods.textures import GGDTexture
from recon.methods.uncertainty import WithUncertainty
from recon.methods.unrolled import Unrolled
from recon.methods.variational import Variational

__all__ = [
    "CSGM",
    "GGD",
    "JPMAP",
    "LISTA",
    "CyclicEquilibrium",
    "Denoise",
    "Equilibrium",
    "GGDTexture",
    "Iterative",
    "LassoThreshold",
    "LearnedDeviation",
    "LearnedLaw",
    "Method",
    "PowerLaw",
    "ProjectedGAN",
    "PseudoInverse",
    "Result",
    "RichardsonLucy",
    "Robust",
    "Unrolled",
    "Variational",
    "WaveletSynthesis",
    "WienerOtsu",
    "WithUncertainty",
    "segment",
]
