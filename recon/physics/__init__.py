"""Operators, kernels, noise models and their fidelities.

`Blurs`, `Masks`, `Downsamplings`, `Sensings`, `MRIs` and `Tomographies` are other names of the families, which configs
use so that stored runs resume.
"""

from recon.physics.base import Identity
from recon.physics.blur import Blur
from recon.physics.developed_noise import DevelopedLevels
from recon.physics.downsampling import Downsampling
from recon.physics.families import (
    BlurFamily,
    DownsamplingFamily,
    MaskFamily,
    MRIFamily,
    PhysicsFamily,
    SensingFamily,
    TomographyFamily,
)
from recon.physics.families import BlurFamily as Blurs
from recon.physics.families import DownsamplingFamily as Downsamplings
from recon.physics.families import MaskFamily as Masks
from recon.physics.families import MRIFamily as MRIs
from recon.physics.families import SensingFamily as Sensings
from recon.physics.families import TomographyFamily as Tomographies
from recon.physics.fidelity import Fidelity
from recon.physics.inpainting import Inpainting
from recon.physics.kernels import load_kernel
from recon.physics.likelihood import fidelity_for
from recon.physics.mixtures import NoiseMixture, PhysicsMixture
from recon.physics.noise import GaussianNoise, LaplaceNoise, PoissonNoise
from recon.physics.real_noise import BandingLevels, CameraLevels, CorrelatedLevels
from recon.physics.resampled_noise import ResampledLevels
from recon.physics.sensing import CompressedSensing
from recon.physics.simulation import GaussianLevels, GaussianSNR, LaplaceLevels, PoissonLevels, Simulator
from recon.physics.stored_noise import StoredLevels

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
    "SensingFamily",
    "Sensings",
    "Simulator",
    "StoredLevels",
    "Tomographies",
    "TomographyFamily",
    "fidelity_for",
    "load_kernel",
]
