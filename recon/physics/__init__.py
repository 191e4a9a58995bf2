"""Operators, kernels, noise models and their fidelities.

`Blurs`, `Masks`, `Downsamplings`, `Sensings`, `MRIs` and `Tomographies` are other names of the families, which configs
use so that stored runs resume.
"""

from recon.physics.fidelity.base import Fidelity
from recon.physics.fidelity.likelihood import fidelity_for
from recon.physics.mixtures import NoiseMixture, PhysicsMixture
from recon.physics.noise.coherent import RicianLevels, SpeckleLevels
from recon.physics.noise.developed import DevelopedLevels
from recon.physics.noise.levels import GaussianLevels, GaussianSNR, LaplaceLevels, PoissonLevels
from recon.physics.noise.models import GaussianNoise, LaplaceNoise, PoissonNoise
from recon.physics.noise.real import BandingLevels, CameraLevels, CorrelatedLevels, ImpulseLevels
from recon.physics.noise.resampled import ResampledLevels
from recon.physics.noise.stored import StoredLevels
from recon.physics.operators.base import Identity
from recon.physics.operators.blur import Blur
from recon.physics.operators.downsampling import Downsampling
from recon.physics.operators.families import (
    BlurFamily,
    DownsamplingFamily,
    MaskFamily,
    MRIFamily,
    PhysicsFamily,
    SensingFamily,
    TomographyFamily,
)
from recon.physics.operators.families import BlurFamily as Blurs
from recon.physics.operators.families import DownsamplingFamily as Downsamplings
from recon.physics.operators.families import MaskFamily as Masks
from recon.physics.operators.families import MRIFamily as MRIs
from recon.physics.operators.families import SensingFamily as Sensings
from recon.physics.operators.families import TomographyFamily as Tomographies
from recon.physics.operators.inpainting import Inpainting
from recon.physics.operators.kernels import load_kernel
from recon.physics.operators.sensing import CompressedSensing
from recon.physics.operators.varying import VaryingBlur
from recon.physics.simulation import Simulator

__all__ = [
    "BandingLevels",
    "Blur",
    "BlurFamily",
    "Blurs",
    "CameraLevels",
    "CompressedSensing",
    "CorrelatedLevels",
    "DevelopedLevels",
    "Downsampling",
    "DownsamplingFamily",
    "Downsamplings",
    "Fidelity",
    "GaussianLevels",
    "GaussianNoise",
    "GaussianSNR",
    "Identity",
    "ImpulseLevels",
    "Inpainting",
    "LaplaceLevels",
    "LaplaceNoise",
    "MRIFamily",
    "MRIs",
    "MaskFamily",
    "Masks",
    "NoiseMixture",
    "PhysicsFamily",
    "PhysicsMixture",
    "PoissonLevels",
    "PoissonNoise",
    "ResampledLevels",
    "RicianLevels",
    "SensingFamily",
    "Sensings",
    "Simulator",
    "SpeckleLevels",
    "StoredLevels",
    "Tomographies",
    "TomographyFamily",
    "VaryingBlur",
    "fidelity_for",
    "load_kernel",
]
