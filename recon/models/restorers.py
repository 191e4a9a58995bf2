"""From the keys of `recon restore` to its `Settings`, for the command, the Python call and `recon evaluate`."""

import copy
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
import torch

from recon.errors import ReconError, require_count, require_flag
from recon.estimation.noise import NoiseRequest
from recon.estimation.psfs.found import Search
from recon.measurement.instruments import instrument_for
from recon.measurement.instruments.optics import Optics
from recon.measurement.stated import CHOICES
from recon.methods import Method
from recon.models.checkpoint import read_checkpoint
from recon.models.config import Config, build, build_physics
from recon.models.loading import load_method, origin_of, private_randomness, shipped
from recon.models.weights import learned_names, load_physics
from recon.networks.precision import has_bfloat16
from recon.physics.learned import LearnedPhysics
from recon.physics.operators.foreign import detached_copy
from recon.physics.operators.psf_grid import listed_kernels
from recon.restoration.catalogue import traits
from recon.restoration.restorer import Restorer
from recon.restoration.settings import Settings

PLACEHOLDER = "gaussian:1"  # until a kernel is found, the image is inspected as a blurred one


@dataclass(frozen=True)
class Objects:
    """What a Python call gives in the place of parts of the config."""

    physics: object = None
    noise: NoiseRequest | None = None
    model: Method | None = None
    arrays: dict[str, np.ndarray] = field(default_factory=dict)  # for the physics's files of those keys


def restorer_for(config: Config, objects: Objects | None = None) -> Restorer:
    is_for_python = objects is not None
    objects, device = objects or Objects(), _device(config["device"])
    for key in ("uncertainty", "trust", "keep_brightness", "fault_maps"):
        require_flag(key, config.get(key, False))
    name, model = config["method"]["name"], _model(config, objects.model, device)
    origin = origin_of(model)
    findings = {key: config.get(key, "auto") for key in CHOICES}
    if findings["neighbours"] == "auto" and (origin or not (name == "auto" or traits(name).pools_planes)):
        findings["neighbours"] = False
    has_chain = config["uncertainty"] and model is not None and model.has_posterior
    has_one_scale = origin or config["scale"] != "auto" or has_chain
    if findings["bright_objects"] == "auto" and (has_one_scale or not (name == "auto" or traits(name).work)):
        findings["bright_objects"] = False
    search = _search(config)
    physics = config["physics"] | ({"kernel": PLACEHOLDER} if search else {})
    if (grid := config.get("psf_grid")) is not None:
        if physics.get("kernel") is None and objects.physics is None:
            raise ReconError("psf_grid needs psf: the file of its kernels.")
        if search or objects.physics is not None:
            raise ReconError("psf_grid is for kernels that psf gives, as a file, a list or an array. Leave it out.")
        physics["grid"] = grid
    kernels = [] if physics.get("grid") else listed_kernels(physics.get("kernel"))
    options = [instrument_for(build_physics(physics | {"kernel": kernel}, **objects.arrays)) for kernel in kernels]
    precision = config.get("precision", "auto")
    settings = Settings(
        instrument=options[0]
        if options
        else instrument_for(_physics(physics, config, objects) if objects.physics is None else objects.physics),
        search=search,
        candidates={
            kernel: optics for kernel, optics in zip(kernels, options, strict=True) if isinstance(optics, Optics)
        },
        noise=objects.noise or noise_request(config["noise"]),
        method=None if name == "auto" else name,
        model=model,
        trained_scale=origin and origin.trained_scale,
        uncertainty_steps=require_count("uncertainty_steps", config["uncertainty_steps"])
        if config["uncertainty"]
        else None,
        keeps_bands=is_for_python,
        scale=None if config["scale"] == "auto" else config["scale"],
        axes=None if config["axes"] == "auto" else config["axes"],
        strength=config.get("strength", 1.0),
        keep_brightness=config.get("keep_brightness", True),
        fault_maps=config.get("fault_maps", False),
        dtype=config["dtype"],
        tile=config["tile"],
        precision=precision if precision != "auto" else "bfloat16" if has_bfloat16(device.type) else "float32",
        device=device,
        **findings,
    )
    return Restorer(settings, shipped)


def _physics(node: Config, config: Config, objects: Objects) -> object:
    """With what the checkpoint learned of it."""
    physics = build_physics(node, **objects.arrays)
    checkpoint = config["checkpoint"] and read_checkpoint(config["checkpoint"], trust=config["trust"])
    if not (checkpoint and checkpoint.physics_weights):
        return physics
    learned = LearnedPhysics(physics, learned_names(node, checkpoint))
    load_physics(learned, node, checkpoint)
    return learned.requires_grad_(False).fixed(physics)


def noise_request(noise: Config) -> NoiseRequest:
    if "_target_" in noise:
        return NoiseRequest.of(build(noise))
    return build({"_target_": f"{NoiseRequest.__module__}.{NoiseRequest.__name__}"} | noise)


def _model(config: Config, given: Method | None, device: torch.device) -> Method | None:
    """None leaves it to the shipped one. A user's object stays on its device, and in its mode."""
    method = config["method"]
    if given is not None:
        is_there = all(tensor.device == device for tensor in chain(given.parameters(), given.buffers()))
        return (detached_copy(given) if is_there else copy.deepcopy(given).to(device)).eval()
    if "_target_" not in method:
        for key in sorted(method.keys() - {"name"}):
            raise ReconError(f"method.{key} needs a method. Name one, as in method=tv.")
        return None
    with private_randomness():
        return load_method(method, config["checkpoint"], trust=config["trust"]).to(device)


def _device(name: str) -> torch.device:
    try:
        return torch.empty(
            0, device=("cuda" if torch.cuda.is_available() else "cpu") if name == "auto" else name
        ).device
    except (RuntimeError, AssertionError) as error:
        raise ReconError(f"device={name} is not available. Use device=cpu.") from error


def _search(config: Config) -> Search | None:
    kernel = config["physics"].get("kernel")
    if any(map(Search.named, listed_kernels(kernel))):
        raise ReconError("A kernel that is searched for cannot be ranked with others. Give it alone.")
    search = Search.named(kernel)
    if search and ("factor" in config["physics"] or config.get("psf_sampling", "auto") not in ("auto", False)):
        raise ReconError(
            f"psf={kernel} finds a kernel on the image's own grid. Leave out downsampling and psf_sampling."
        )
    return search
