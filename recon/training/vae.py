"""The Lightning modules that train a VAE prior."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from recon.data.items import Batch, Group
from recon.errors import ReconError, require_number
from recon.evaluation.scores import as_bytes, score
from recon.losses import RMSE
from recon.methods import Result
from recon.networks import Autoencoder
from recon.networks.planes import cropped
from recon.networks.vae import VAE, drawn
from recon.physics import Identity
from recon.physics.simulation import MeasuredBatch
from recon.training.modules import ReconstructionModule


class VAEModule(ReconstructionModule):
    """Maximises the ELBO of the method's VAE. Validation scores its reconstructions, and draws samples.

    Args:
        input_noise: The σ that is added to what the encoder sees, and not to the target. This denoising criterion
            teaches the encoder to project images that are off the manifold, which JPMAP's iterates are.
        annealing_steps: The KL divergence's weight rises to 1 within so many steps, which keeps more latents in use.
        common: The arguments of `ReconstructionModule`.
    """

    def __init__(self, *, input_noise: float = 15 / 255, annealing_steps: int = 0, **common: Any) -> None:
        super().__init__(**common, pictures=8)
        if not isinstance(getattr(self.model, "network", None), VAE):
            raise ReconError("This module trains a VAE. Use method=jpmap.")
        self.input_noise = require_number("module.input_noise", input_noise, zero=True)
        self.annealing_steps = require_number("module.annealing_steps", annealing_steps, zero=True)

    def check(self, batch: Batch) -> None:
        if batch.groups[0].recorded is not None or not isinstance(self.criterion.loss, RMSE):
            raise ReconError("A VAE learns from clean images, by its own loss. Leave data=measured and loss= out.")
        self.model.network.eval().encode(batch.groups[0].images)
        self.model.train()

    def group_losses(self, group: Group) -> Tensor:
        vae, x = self.model.network, group.images
        misfit, divergence = vae.losses(x, self.input_noise)
        terms = {
            "elbo": -(misfit + divergence),
            "reconstruction": misfit,
            "kl": divergence,
            "gamma": vae.log_gamma.exp(),
        }
        self._log("train", {key: value.detach().mean() for key, value in terms.items()})
        share = min(1.0, 0.1 + self.global_step / self.annealing_steps) if self.annealing_steps else 1.0
        return (misfit + share * divergence) / x[0].numel()

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        self.unreadable |= batch.errors
        vae = self.model.network
        for images, seeds, names, _ in batch.groups:
            generator = torch.Generator(self.device).manual_seed(seeds[0])
            noisy = images + self.input_noise * torch.randn(images.shape, generator=generator, device=self.device)
            result = Result.direct(vae.denoised(noisy, self.input_noise))
            scores = score(
                names, MeasuredBatch(noisy, Identity(), images), result, 0.0, self.pictures - len(self.scores)
            )
            samples = vae.decode(torch.randn(len(images), vae.latent, generator=generator, device=self.device))
            for item, sample in zip(scores, samples, strict=True):
                if item.pictures:
                    item.pictures["sample"] = as_bytes(sample)
            self.scores += scores


class AutoencoderModule(ReconstructionModule):
    """Trains a method's `Autoencoder` through the method, and beside that as a denoising VAE.

    The VAE's loss is mean((G(z) − x)²) / σ² + `divergence_weight` · 2 KL for each value of a code, for a draw z from
    the encoder, which sees x under noise of a random level σ.

    Args:
        vae_weight: Of the VAE's loss, beside the method's.
        divergence_weight: Of its KL divergence. It is far below the ELBO's, under which fine detail is not coded.
        input_noise: The range of σ, for a white level of 1.
        common: The arguments of `ReconstructionModule`.
    """

    def __init__(
        self,
        *,
        vae_weight: float = 0.5,
        divergence_weight: float = 0.02,
        input_noise: Sequence[float] = (0.02, 0.18),
        **common: Any,
    ) -> None:
        super().__init__(**common)
        if not isinstance(getattr(self.model, "network", None), Autoencoder):
            raise ReconError("This module trains an Autoencoder. Use method=jpmap_conv.")
        self.vae_weight = require_number("module.vae_weight", vae_weight, zero=True)
        self.divergence_weight = require_number("module.divergence_weight", divergence_weight, zero=True)
        self.input_noise = [require_number("module.input_noise", level) for level in input_noise]

    def sample_losses(self, measurement: MeasuredBatch, result: Result) -> Tensor:
        vae, x = self.model.network, measurement.truth.flatten(0, 1)[:, None]
        sigma = x.new_empty(len(x), 1, 1, 1).uniform_(*self.input_noise)
        z, divergence = drawn(*vae.encode(x + sigma * torch.randn_like(x), sigma))
        misfit = ((cropped(vae.decode(z), x.shape[2:]) - x) / sigma).square().reshape(len(result.image), -1).mean(1)
        divergence = (2 * divergence / z[0].numel()).reshape(len(misfit), -1).mean(1)
        self._log("train", {"reconstruction": misfit.detach().mean(), "kl": divergence.detach().mean() / 2})
        return super().sample_losses(measurement, result) + self.vae_weight * (
            misfit + self.divergence_weight * divergence
        )
