"""What `recon restore` does, from its config: for files, and as a method that can be scored."""

from dataclasses import replace
from functools import cache

import numpy as np
import torch
from deepinv.physics import LinearPhysics
from torch import Tensor, nn
from torch.nn import functional

from recon.checkpoint import read_checkpoint
from recon.config import Config, build, choice_for
from recon.errors import ReconError, require_count
from recon.files import Picture
from recon.files.paths import split_key
from recon.loading import load, load_method
from recon.methods import Method, Result, WithUncertainty
from recon.networks.precision import has_bfloat16
from recon.physics import Blur, Downsampling, Fidelity, Identity, Inpainting
from recon.physics.base import frame_padding
from recon.physics.operator import Operator
from recon.psfs.found import Search
from recon.restoration.blind import Blind
from recon.restoration.jobs import Runner
from recon.restoration.noise import NoiseRequest
from recon.restoration.optics import Optics
from recon.restoration.outputs import identity
from recon.restoration.restore import Restorer
from recon.restoration.settings import FINDING_KEYS, Settings
from recon.solvers import Status

RUNNER_FLAGS = ("overwrite", "preview", "strict", "dry_run")
STACK_METHODS = ("blind", "blind_colour", "denoiser", "general", "deq")  # whose weights gain from neighbours
PLACEHOLDER = "gaussian:1"  # until a kernel is found, the image is inspected as a blurred one
# Keys that do not change a result.
INCIDENTAL = ("input", "output", "output_dir", "sweep", "skip_existing", "trust", "max_pixels", "device")

_shipped = cache(load)  # one model serves every file, and every call


def noise_request(noise: Config) -> NoiseRequest:
    return NoiseRequest.of(build(noise)) if "_target_" in noise else build({"_target_": _REQUEST} | noise)


_REQUEST = f"{NoiseRequest.__module__}.{NoiseRequest.__name__}"


def trained_scale(config: Config) -> float | None:
    """The value of white in the measurements that the config's checkpoint was trained on."""
    checkpoint = config["checkpoint"] and read_checkpoint(str(config["checkpoint"]), trust=config["trust"])
    scale = checkpoint.config["data"].get("scale") if checkpoint and checkpoint.is_of_measured_data else None
    return scale if isinstance(scale, int | float) else None


def runner_for(
    config: Config, method_overrides: Config, sources: list[str], arrays: dict[str, np.ndarray] | None = None
) -> Runner:
    """`sources` are the files to restore, and `arrays` take the place of the physics's files of those keys."""
    flags = {key: config.get(key, False) for key in RUNNER_FLAGS}
    for key in (*RUNNER_FLAGS, "skip_existing", "uncertainty", "trust", "keep_brightness"):
        if not isinstance(config.get(key, False), bool):
            raise ReconError(f"{key} must be true or false, not {config[key]!r}.")
    max_pixels, restorer = require_count("max_pixels", config["max_pixels"]), restorer_for(config, arrays)
    files = [config["checkpoint"], *restorer.candidates, *config["physics"].values(), *sources]
    target, physics = config["physics"]["_target_"], config["physics"].items()
    provenance = {
        "physics": {"name": choice_for("physics", target) or target}
        | {key: value for key, value in physics if key != "_target_" and value not in (None, False)},
        "checkpoint": config["checkpoint"],
        "method_overrides": method_overrides,
        "keys": {key: value for key, value in config.items() if key not in (*RUNNER_FLAGS, *INCIDENTAL)},
    }
    inputs = {identity(split_key(file)[0]) for file in files if isinstance(file, str)}
    return Runner(restorer, provenance, inputs, max_pixels=max_pixels, **flags)


def restorer_for(config: Config, arrays: dict[str, np.ndarray] | None = None) -> Restorer:
    method, chosen = config["method"], None
    if "_target_" in method:
        chosen = load_method(method, config["checkpoint"], trust=config["trust"])
    elif keys := sorted(method.keys() - {"name"}):
        raise ReconError(f"method.{keys[0]} needs a method. Name one, as in method=tv.")

    @cache
    def methods(name: str) -> Method:
        model = chosen or _shipped(name)
        return WithUncertainty(model, config["uncertainty_steps"]) if config["uncertainty"] else model

    device = ("cuda" if torch.cuda.is_available() else "cpu") if config["device"] == "auto" else config["device"]
    try:
        torch.empty(0, device=device)
    except (RuntimeError, AssertionError) as error:
        raise ReconError(f"device={device} is not available. Use device=cpu.") from error
    physics, search = config["physics"], _search(config)
    physics = physics | {"kernel": PLACEHOLDER} if search else physics
    options = {name: build(physics | {"kernel": name}, **arrays or {}) for name in _kernel_list(physics.get("kernel"))}
    candidates = {name: optics for name, option in options.items() if (optics := Optics.of(option))}
    settings = Settings(
        physics=next(iter(options.values()), None) or build(physics, **arrays or {}),
        noise=noise_request(config["noise"]),
        method=None if chosen is None and method["name"] == "auto" else method["name"],
        scale=None if config["scale"] == "auto" else config["scale"],
        trained_scale=trained_scale(config),
        axes=None if config["axes"] == "auto" else config["axes"],
        dtype=config["dtype"],
        strength=config.get("strength", 1.0),
        keep_brightness=config.get("keep_brightness", True),
        tile=config["tile"],
        precision=_precision(config.get("precision", "auto"), torch.device(device)),
        needs_volumes=chosen is not None and any(isinstance(layer, nn.Conv3d) for layer in chosen.modules()),
        **{key: config.get(key, "auto") for key in FINDING_KEYS},
    )
    if settings.neighbours == "auto" and (config["checkpoint"] or settings.method not in (None, *STACK_METHODS)):
        settings = replace(settings, neighbours=False)
    judge = load("tv") if candidates else None
    return Restorer(settings, methods, Blind(_shipped, torch.device(device)), candidates, judge, search)


def _search(config: Config) -> Search | None:
    kernel = config["physics"].get("kernel")
    if any(map(Search.named, _kernel_list(kernel))):
        raise ReconError("A kernel that is searched for cannot be ranked with others. Give it alone.")
    search = Search.named(kernel)
    if search and ("factor" in config["physics"] or config.get("psf_sampling", "auto") not in ("auto", False)):
        raise ReconError(
            f"psf={kernel} finds a kernel on the image's own grid. Leave out downsampling and psf_sampling."
        )
    return search


def _precision(asked: str, device: torch.device) -> str:
    return asked if asked != "auto" else "bfloat16" if has_bfloat16(device.type) else "float32"


def _kernel_list(kernel: str | None) -> list[str]:
    """The candidates, if `kernel` lists several and is not itself a file."""
    if kernel is None or "," not in kernel or split_key(kernel)[0].exists():
        return []
    return [name.strip(" '\"") for name in kernel.strip("[]").split(",")]


class AsRestored(Method):
    """Gives each sample to a `Restorer` as the file that it was, or would be: `y` times `white`, in `dtype`."""

    def __init__(self, restorer: Restorer, white: float = 1.0, dtype: np.dtype | None = None) -> None:
        super().__init__()
        self.restorer, self.white, self.dtype = restorer, white, dtype or np.dtype(np.float32)

    def solve(
        self, y: Tensor, physics: LinearPhysics, *, record_energy: bool = True, init: Tensor | None = None
    ) -> Result:
        if init is not None:
            raise ReconError("method=auto cannot start from a given image. Leave init out.")
        operator, images, records = Operator(physics, len(y)), [], []
        for i, sample in enumerate(torch.where(operator.observed(y) > 0, y, torch.nan).double().cpu().numpy()):
            optics = _optics(operator.take_samples(torch.tensor([i])).physics)
            pixels = sample * self.white
            if np.isnan(pixels).any():
                optics = replace(optics, mask=np.isfinite(pixels).all(0))
            pixels = np.nan_to_num(pixels if self.dtype.kind == "f" else np.rint(pixels)).astype(self.dtype)
            picture = (
                Picture(pixels[0], "ZYX"[1 - pixels.ndim :])
                if len(pixels) == 1
                else Picture(pixels.transpose(1, 2, 0), "YXS")
            )
            restored = self.restorer.under(optics)(picture)
            images.append(
                (restored.picture.pixels[None] if len(pixels) == 1 else restored.picture.planes()[0]) / self.white
            )
            records.append(restored.record)
        image = torch.from_numpy(np.stack(images)).to(y)
        result = Result.direct(image)
        result.status = [Status.FINISHED if record["converged"] else Status.MAX_STEPS for record in records]
        result.steps = [max(part["steps"] for part in record.get("channels", [record])) for record in records]
        result.scene = functional.pad(image, frame_padding(operator.first_guess(y), image), mode="replicate")
        return result

    def reconstruct(self, fidelity: Fidelity, record_energy: bool) -> Result:
        return self.solve(fidelity.y, fidelity.operator.physics)


def _optics(physics: LinearPhysics | None) -> Optics:
    """Of one sample, without its mask."""
    if isinstance(physics, Inpainting):
        return _optics(physics.inner)
    if isinstance(physics, Downsampling):
        return replace(_optics(physics.inner), factor=physics.factor)
    if isinstance(physics, Blur):
        return Optics(
            physics.kernel.reshape(physics.kernel.shape[-len(physics.axes) :]).cpu().numpy(), physics.boundary
        )
    if physics is None or isinstance(physics, Identity):
        return Optics()
    raise ReconError(
        "method=auto is scored on blur, masks and downsampling. For this physics `restore` uses method=deq."
    )
