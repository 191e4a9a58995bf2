"""A VAE's decoder G as a model of a whole image: in one piece, or as the mean of overlapping patches."""

import torch
from torch import Tensor
from torch.nn import functional

from recon.errors import ReconError
from recon.networks.vae import VAE
from recon.physics.operators.base import frame_padding
from recon.solvers import batch


class Generator:
    """Latent codes are (batch, patch, latent). A grey VAE takes each channel as patches of its own.

    `scene` is an image that the solver works on, and `frame` the part of it that is seen; any margin between
    them repeats the frame's edge. `stride=None` takes the frame as one patch.
    """

    def __init__(self, vae: VAE, scene: Tensor, frame: Tensor, stride: int | None) -> None:
        self.vae, self.frame_shape = vae, frame.shape[1:]
        depth, *size = vae.shape
        if frame.ndim != 4 or depth not in (1, frame.shape[1]):
            raise ReconError(
                f"The VAE takes 2-D images of {depth} channels, not {tuple(frame.shape[1:])}. Use another method."
            )
        sides = frame.shape[2:]
        if any(side < patch or (stride is None and side != patch) for side, patch in zip(sides, size, strict=True)):
            raise ReconError(
                f"This VAE takes images of {'at least ' * (stride is not None)}{size[0]}×{size[1]} pixels, not "
                f"{sides[0]}×{sides[1]}. Resize the image, or train a VAE on patches with experiment=vae_patches."
            )
        if stride is not None and not 1 <= stride <= min(size):
            raise ReconError(f"method.stride must be from 1 to the patch size {min(size)}, not {stride}.")
        pixels = torch.arange(frame[0].numel(), device=frame.device).reshape(-1, depth, *sides)
        tops, lefts = (
            [*range(0, side - patch, stride or 1), side - patch] for side, patch in zip(sides, size, strict=True)
        )
        self.index = torch.cat([pixels[..., i : i + size[0], j : j + size[1]] for i in tops for j in lefts]).flatten(1)
        self.share = 1 / torch.bincount(self.index.flatten()).to(frame.dtype)[self.index]
        self.margins = frame_padding(scene, frame)

    @property
    def code_shape(self) -> tuple[int, int]:
        return len(self.index), self.vae.latent

    def patches(self, x: Tensor) -> Tensor:
        """As (batch · patch, *the VAE's shape)."""
        return functional.pad(x, [-n for n in self.margins]).flatten(1)[:, self.index].reshape(-1, *self.vae.shape)

    def merged(self, patches: Tensor) -> Tensor:
        """The scenes whose pixels are the means of what `patches` say of them."""
        shares = (patches.reshape(-1, *self.index.shape) * self.share).flatten(1)
        flat = shares.new_zeros(len(shares), self.frame_shape.numel()).index_add(1, self.index.flatten(), shares)
        image = flat.reshape(len(flat), *self.frame_shape)
        return functional.pad(image, self.margins, mode="replicate") if any(self.margins) else image

    def encode(self, x: Tensor) -> Tensor:
        """The encoder's mean."""
        return self.vae.encode(self.patches(x))[0].reshape(len(x), *self.code_shape)

    def decode(self, z: Tensor) -> tuple[Tensor, Tensor]:
        """G(z), and how far the patches disagree with it.

        ‖x − G(z)‖² plus that is the sum of each patch's squared error, with overlaps counted once.
        """
        patches = self.vae.decode(z.flatten(0, 1))
        image = self.merged(patches)
        if len(self.index) == 1:
            return image, z.new_zeros(len(z))
        return image, batch.total(self.share * (patches - self.patches(image)).reshape(len(z), *self.index.shape) ** 2)

    def code_energy(self, z: Tensor) -> Tensor:
        """½‖z‖², with each patch counted as much as its pixels are."""
        return batch.total(self.share.mean(1, keepdim=True) * z**2) / 2
