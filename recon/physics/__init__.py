"""Operators, kernels, noise models and their fidelities."""

from recon.physics.base import Identity
from recon.physics.blur import Blur
from recon.physics.developed_noise import DevelopedLevels
from recon.physics.downsampling import Downsampling
from recon.physics.families import Blurs, Downsamplings, Masks, MRIs, PhysicsFamily, Sensings, Tomographies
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

__all__ = [
    "BandingLevels",
    "Blur",
    "Blurs",
    "CameraLevels",
    "CompressedSensing",
    "CorrelatedLevels",
    "DevelopedLevels",
    "Downsampling",
    "Downsamplings",
    "Fidelity",
    "GaussianLevels",
    "GaussianNoise",
    "GaussianSNR",
    "Identity",
    "Inpainting",
    "LaplaceLevels",
    "LaplaceNoise",
    "MRIs",
    "Masks",
    "NoiseMixture",
    "PhysicsFamily",
    "PhysicsMixture",
    "PoissonLevels",
    "PoissonNoise",
    "ResampledLevels",
    "Sensings",
    "Simulator",
    "Tomographies",
    "fidelity_for",
    "load_kernel",
]
