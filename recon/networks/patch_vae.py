"""A VAE of small patches, whose decoder says how much detail of each frequency a patch has."""

import math
from collections.abc import Sequence

import torch
from scipy import fft
from torch import Tensor, nn

from recon.errors import ReconError, require_count
from recon.networks.vae import VAE, drawn

USUAL_SIGMA = 15 / 255
NOISE_RANGE = (1 / 6, 4.0)  # of the levels that the encoder is trained at, over the stated one
TARGET_NOISE = 0.3  # of the encoder's: variances far below the noise are not worth a code
BRIGHTNESS_SPREAD = 0.25


class PatchVAE(VAE):
    """A patch's DCT coefficients, but for its mean, are independent Gaussians, whose means and variances follow z.

    With one variance for all, as in the other VAEs, a few latents would have to draw every texture. The encoder is told
    the noise level. The first latent is the patch's brightness, of which the likelihood takes no notice.

    Args:
        shape: Of one grey patch: (1, height, width).
        latent: The length of a code.
        hidden: The width of the two hidden layers.
    """

    basis: Tensor

    def __init__(self, shape: Sequence[int] = (1, 8, 8), latent: int = 17, hidden: int = 128) -> None:
        if shape[0] != 1:
            raise ReconError(f"A PatchVAE takes grey patches, not {shape[0]} channels. Set data.channels=1.")

        def stack(first: int, last: int) -> nn.Module:
            return nn.Sequential(
                nn.Linear(first, hidden), nn.SiLU(), nn.Linear(hidden, hidden), nn.SiLU(), nn.Linear(hidden, last)
            )

        count, free = math.prod(shape) - 1, require_count("latent - 1", latent - 1)
        super().__init__(shape, latent, stack(2 * count + 1, 2 * free), stack(free, 2 * count))
        nn.init.constant_(self.log_gamma, math.log(0.002))  # here only a floor under the variances
        rows, columns = (fft.dct(torch.eye(n, device="cpu").numpy(), axis=0, norm="ortho") for n in shape[1:])
        self.register_buffer("basis", torch.kron(torch.tensor(rows), torch.tensor(columns))[1:], persistent=False)

    def encode(self, x: Tensor, sigma: float | Tensor = USUAL_SIGMA) -> tuple[Tensor, Tensor]:
        """The mean and the log-variance of the code, each as (batch, latent).

        Args:
            x: Patches, as (batch, *shape).
            sigma: Their noise level, for all or as (batch, 1), for a white level of 1.
        """
        self._check(x)
        detail, level = self._detail(x), torch.as_tensor(sigma).to(x).expand(len(x), 1)
        signs, powers = torch.asinh(detail / (2 * level + 0.02)), (detail / (2 * level + 0.01)).square().log1p()
        features = torch.cat([signs, powers, (level + 0.005).log() + 3], dim=1)
        mean, log_variance = self.encoder(features.to(self.basis.dtype)).to(x.dtype).chunk(2, dim=1)
        brightness = (x.flatten(1).mean(1, keepdim=True) - 0.5) / BRIGHTNESS_SPREAD
        return torch.cat([brightness, mean], 1), torch.cat([torch.full_like(brightness, -8), log_variance], 1)

    def decode(self, z: Tensor) -> Tensor:
        patches = self._moments(z)[0] @ self.basis.to(z) + 0.5 + BRIGHTNESS_SPREAD * z[:, :1]
        return patches.unflatten(1, self.shape)

    def misfit(self, z: Tensor, x: Tensor, sigma: float | Tensor) -> Tensor:
        """−log p(x | z) for patches under white noise, less its least value at that noise, as (batch,).

        Args:
            z: Codes, as (batch, latent).
            x: Patches, as (batch, *shape).
            sigma: Their noise level, for all or as (batch, 1).
        """
        mean, variance = self._moments(z)
        return ((self._detail(x) - mean).square() / (variance + sigma**2) + (variance / sigma**2).log1p()).sum(1) / 2

    def denoised(self, x: Tensor, sigma: float | Tensor, z: Tensor | None = None) -> Tensor:
        """The most probable clean patches given a code: Wiener's filter, around the decoder's mean.

        Args:
            x: Patches, as (batch, *shape).
            sigma: Their noise level, for all or as (batch, 1).
            z: Their codes; by default the encoder's means.
        """
        mean, variance = self._moments(self.encode(x, sigma)[0] if z is None else z)
        return x - (((self._detail(x) - mean) * sigma**2 / (variance + sigma**2)) @ self.basis.to(x)).view_as(x)

    def losses(self, x: Tensor, input_noise: float) -> tuple[Tensor, Tensor]:
        sigma = max(input_noise, 1e-3) * x.new_empty(len(x), 1).uniform_(*map(math.log, NOISE_RANGE)).exp()
        seen, target = (x + share * sigma[..., None, None] * torch.randn_like(x) for share in (1, TARGET_NOISE))
        z, divergence = drawn(*self.encode(seen, sigma))
        return self.misfit(z, target, TARGET_NOISE * sigma), divergence

    def _detail(self, x: Tensor) -> Tensor:
        return x.flatten(1) @ self.basis.T.to(x)

    def _moments(self, z: Tensor) -> tuple[Tensor, Tensor]:
        mean, log_deviation = self.decoder(z[:, 1:].to(self.basis.dtype)).to(z.dtype).chunk(2, dim=1)
        return 0.1 * mean, (2 * log_deviation - 7).clamp_max(20).exp() + (2 * self.log_gamma).exp()
