"""Data sets, the DataModule, Lightning modules and callbacks."""

from recon.training.data import ImageData
from recon.training.modules import DenoiserModule, ReconstructionModule
from recon.training.sources import Folder, Photographs, Source

__all__ = ["DenoiserModule", "Folder", "ImageData", "Photographs", "ReconstructionModule", "Source"]
