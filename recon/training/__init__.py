"""Data sets, the DataModule, Lightning modules and callbacks."""

from recon.training.data import ImageData
from recon.training.modules import DenoiserModule, ReconstructionModule
from recon.training.scenes import Speckle, Textures
from recon.training.sources import Folder, Photographs, Source
from recon.training.standard_sets import MNIST, CelebA
from recon.training.vae import VAEModule

__all__ = [
    "MNIST",
    "CelebA",
    "DenoiserModule",
    "Folder",
    "ImageData",
    "Photographs",
    "ReconstructionModule",
    "Source",
    "Speckle",
    "Textures",
    "VAEModule",
]
