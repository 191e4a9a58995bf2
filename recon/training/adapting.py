"""What `auto` means in a training config: the method, its weights, the loss and the length that suit the data."""

from statistics import mode

import numpy as np
import torch

from recon.data.measured import Measured
from recon.data.sources import PairedSource, Source
from recon.errors import ReconError
from recon.estimation.noise import NoiseRequest, is_surely_white
from recon.models.config import Config, read_choice
from recon.models.loading import shipped, shipped_weights
from recon.restoration.catalogue import BLIND, DEFAULT, ONE_PASS, PLAIN_DEBLURRING, best_method, traits
from recon.restoration.restorer import blind_denoiser

VALIDATIONS = 6  # in a run: enough to keep the best, and cheap beside the training
MOST_CORRELATION = 0.25  # of neighbours' noise, above which a loss without a truth learns to keep it
DENOISE = blind_denoiser(shipped, torch.device("cpu"))
LOSS_COSTS = {"recon.losses.SURE": 3, "recon.losses.Equivariant": 2}  # how many times as long a step takes


def decided(config: Config, source: Source) -> tuple[Config, list[str]]:
    """The config with every `auto` replaced, and a sentence for each choice."""
    config, choices = config | {key: dict(config[key]) for key in ("data", "trainer", "optimizer")}, []
    if config["method"].get("name") == "auto":
        if not isinstance(source, Measured) or len(config["method"]) > 1:
            raise ReconError("method=auto is for data=measured, and has no keys. Name a method, as in method=denoiser.")
        name = _method_to_adapt(source)
        reason = "the shipped model for this physics and noise"
        if name == ONE_PASS and config["init"] is None and not source.depth:
            name, reason = PLAIN_DEBLURRING, f"which learns faster from scratch than {ONE_PASS}"
        config["method"] = read_choice("method", name)
        choices.append(f"Method: {name}, {reason}.")
    if config["init"] == "auto":
        config["init"] = shipped_weights(config["method"])
    if config["loss"].get("_target_") is None:
        name, reason = _best_loss(source)
        config["loss"] = read_choice("loss", name) | {k: v for k, v in config["loss"].items() if k != "_target_"}
        choices.append(f"Loss: {name}, because {reason}.")
    size, steps = traits(config["method"].get("name")).budget
    steps //= LOSS_COSTS.get(config["loss"]["_target_"], 1)
    for group, key, value in (
        ("data", "batch_size", size),
        ("trainer", "max_steps", steps),
        ("optimizer", "total_steps", steps),
    ):
        if config[group].get(key) == "auto":
            config[group][key] = value
    if config["data"].get("steps_per_epoch") == "auto":
        config["data"]["steps_per_epoch"] = steps // VALIDATIONS
    return config, choices


def _is_blur(source: Measured) -> bool:
    return source.optics is not None and source.optics.kernel is not None and source.optics.factor == 1


def _has_holes(source: Measured) -> bool:
    return any(np.isnan(y).any() for y in source.examples())


def _is_denoising(source: Measured) -> bool:
    return source.optics is not None and source.optics.is_identity and not _has_holes(source)


def _samples(source: Measured) -> int | None:
    """Of a pixel, if all images have as many and keep them."""
    counts = {len(y) for y in source.examples()}
    return counts.pop() if len(counts) == 1 and source.channels in (None, *counts) else None


def _is_correlated(source: Measured) -> bool:
    noises = [NoiseRequest().resolve(y[None], DENOISE) for y in source.examples()]
    return mode(noise.correlation is not None and noise.correlation.neighbours > MOST_CORRELATION for noise in noises)


def _method_to_adapt(source: Measured) -> str:
    """What `restore` picks for most of the images. A denoiser learns photon noise, so that makes no difference here."""
    is_denoising, samples = _is_denoising(source), _samples(source) or 0
    is_known = (
        not is_denoising or bool(source.depth) or samples not in BLIND or not NoiseRequest.of(source.noise).is_unstated
    )
    images = [y[None] for y in source.examples()]
    is_known = is_known or mode(is_surely_white(y, NoiseRequest().resolve(y, DENOISE), DENOISE) for y in images)
    name = best_method(is_denoising=is_denoising, is_noise_known=is_known, has_photons=False, samples=samples)
    return ONE_PASS if name == DEFAULT else name


def _best_loss(source: Source) -> tuple[str, str]:
    if not isinstance(source, PairedSource) or source.has_truth_for("train"):
        return "rmse", "there is a truth"
    assert isinstance(source, Measured)
    if source.optics is not None and not _has_holes(source) and _is_correlated(source):
        raise ReconError(
            "The noise is correlated between neighbours, and without a truth a model would learn to keep it. "
            "Give data.truth, or use `recon restore`, whose default takes such noise. Naming a loss overrules this."
        )
    if _is_denoising(source):
        return "neighbor2neighbor", "there is no truth, and it needs no model of the noise"
    holes = [np.isnan(y) for y in source.examples()]
    masks_differ = any(hole.shape != holes[0].shape or (hole != holes[0]).any() for hole in holes)
    if (_has_holes(source) and masks_differ) or (
        source.optics is None and {"mask", "coil_maps"} & {*source.records.columns}
    ):
        return "splitting", "there is no truth, and the masks differ between images"
    if _is_blur(source) and not _has_holes(source):
        return "r2r", "there is no truth, and the blur and the noise are known"
    return "equivariant", "there is no truth, and every image lacks the same information"
