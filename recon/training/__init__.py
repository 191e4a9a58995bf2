"""Lightning modules, the DataModule and optimisers; and the data sets, by the names that configs have for them."""

from recon.data.measured import Measured
from recon.data.mixture import Ingredient, Mixture, Scenes
from recon.data.phantoms import Phantoms
from recon.data.scenes import Speckle, Textures
from recon.data.sketches import Sketches
from recon.data.sources import Folder, Photographs, Source
from recon.data.standard_sets import MNIST, CelebA
from recon.training.datamodule import ImageData
from recon.training.denoiser import DenoiserModule
from recon.training.deviation import DeviationModule
from recon.training.modules import ReconstructionModule
from recon.training.optimiser import MuonAdam, Optimisation
from recon.training.vae import AutoencoderModule, VAEModule

__all__ = [
    "MNIST",
    "AutoencoderModule",
    "CelebA",
    "DenoiserModule",
    "DeviationModule",
    "Folder",
    "ImageData",
    "Ingredient",
    "Measured",
    "Mixture",
    "MuonAdam",
    "Optimisation",
    "Phantoms",
    "Photographs",
    "ReconstructionModule",
    "Scenes",
    "Sketches",
    "Source",
    "Speckle",
    "Textures",
    "VAEModule",
]
