"""Data sets, the DataModule, Lightning modules and optimisers."""

from recon.training.data import ImageData
from recon.training.denoiser import DenoiserModule
from recon.training.measured import Measured
from recon.training.mixture import Ingredient, Mixture, Scenes
from recon.training.modules import ReconstructionModule
from recon.training.optimiser import MuonAdam, Optimisation
from recon.training.scenes import Speckle, Textures
from recon.training.sketches import Sketches
from recon.training.sources import Folder, Photographs, Source
from recon.training.standard_sets import MNIST, CelebA
from recon.training.vae import VAEModule

__all__ = [
    "MNIST",
    "CelebA",
    "DenoiserModule",
    "Folder",
    "ImageData",
    "Ingredient",
    "Measured",
    "Mixture",
    "MuonAdam",
    "Optimisation",
    "Photographs",
    "ReconstructionModule",
    "Scenes",
    "Sketches",
    "Source",
    "Speckle",
    "Textures",
    "VAEModule",
]
