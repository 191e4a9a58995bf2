"""Plain `nn.Module`s. A denoiser is called as `network(x, sigma)`."""

from recon.networks.autoencoder import Autoencoder
from recon.networks.blind import BlindUNet
from recon.networks.classical import BM3D, NonLocalMeans
from recon.networks.colour import ColourUNet
from recon.networks.deviation import DeviationUNet
from recon.networks.dncnn import DnCNN
from recon.networks.energies import ICNN, Energy, SquaredResidual
from recon.networks.frames import FrameShrinkage
from recon.networks.guided import GuidedUNet
from recon.networks.lipschitz import lipschitz_constant
from recon.networks.patch_vae import PatchVAE
from recon.networks.spectral import bound_convolutions
from recon.networks.unet import UNet
from recon.networks.vae import VAE, ConvVAE, DenseVAE

__all__ = [
    "BM3D",
    "ICNN",
    "VAE",
    "Autoencoder",
    "BlindUNet",
    "ColourUNet",
    "ConvVAE",
    "DenseVAE",
    "DeviationUNet",
    "DnCNN",
    "Energy",
    "FrameShrinkage",
    "GuidedUNet",
    "NonLocalMeans",
    "PatchVAE",
    "SquaredResidual",
    "UNet",
    "bound_convolutions",
    "lipschitz_constant",
]
