"""`recon restore`."""

import sys
import time
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from recon import __version__
from recon.cli.overrides import composed, resolved, translate
from recon.config import Config, build, choice_for
from recon.errors import ReconError, require_count

if TYPE_CHECKING:
    from recon.restoration.outputs import Job
    from recon.restoration.restore import Restorer

NOISE_MODELS = {None: "auto", "recon.physics.GaussianLevels": "gaussian", "recon.physics.PoissonLevels": "poisson"}


def main(words: list[str]) -> None:
    config, method_overrides = resolved(composed("restore", translate("restore", words)))
    for key in ("input", "output"):
        if not config[key]:
            raise ReconError(f"{key} is missing. Use: recon restore input=FILE output=FILE")
    for key in ("overwrite", "preview", "uncertainty", "trust"):
        if not isinstance(config[key], bool):
            raise ReconError(f"{key} must be true or false, not {config[key]!r}.")
    require_count("max_pixels", config["max_pixels"])
    from recon.files.formats import split_key
    from recon.restoration.outputs import identity, jobs_for

    jobs = jobs_for(config["input"], Path(config["output"]).expanduser())
    restorer = _restorer(config, method_overrides)
    sources = [config["checkpoint"], *restorer.candidates, *config["physics"].values(), *(job.source for job in jobs)]
    inputs = {identity(split_key(source)[0]) for source in sources if isinstance(source, str)}
    config = config | {"method_overrides": method_overrides}
    if not Path(config["input"]).expanduser().is_dir():
        _restore(jobs[0], restorer, config, inputs)
        return
    failures = []
    for job in jobs:
        try:
            _restore(job, restorer, config, inputs)
        except ReconError as error:
            failures.append(f"  {error}")
    if failures:
        raise ReconError("\n".join([f"{len(failures)} of {len(jobs)} files were not restored:", *failures]))


def _restorer(config: Config, method_overrides: dict[str, Any]) -> "Restorer":
    import torch

    from recon.checkpoint import load_method
    from recon.methods import Method, WithUncertainty
    from recon.restoration.noise import NoiseRequest
    from recon.restoration.optics import Optics
    from recon.restoration.restore import Restorer

    name, chosen = config["method"]["name"], None
    if name == "auto" and config["checkpoint"] is None and (config["uncertainty"] or "weight" in method_overrides):
        name = "tv"  # the method whose weight and uncertainty have a plain meaning
    if name != "none" and (name != "auto" or config["checkpoint"] is not None):
        chosen, method = load_method(
            None if name == "auto" else name, config["checkpoint"], method_overrides, trust=config["trust"]
        )
        name = method["name"]
    elif method_overrides:
        raise ReconError(f"method.{next(iter(method_overrides))} needs a method. Name one, as in method=tv.")

    @cache
    def methods(name: str) -> Method:
        model = chosen or load_method(name, None, {})[0]
        return WithUncertainty(model, config["uncertainty_steps"]) if config["uncertainty"] else model

    device = ("cuda" if torch.cuda.is_available() else "cpu") if config["device"] == "auto" else config["device"]
    try:
        torch.empty(0, device=device)
    except (RuntimeError, AssertionError) as error:
        raise ReconError(f"device={device} is not available. Use device=cpu.") from error
    noise = config["noise"]
    if noise.get("_target_") not in NOISE_MODELS:
        raise ReconError("This noise can only be simulated. Use noise=auto, gaussian, poisson or poisson_gaussian.")
    model = NOISE_MODELS[noise.get("_target_")]
    options = {
        name: build(config["physics"] | {"kernel": name}) for name in _kernel_list(config["physics"].get("kernel"))
    }
    candidates = {name: optics for name, physics in options.items() if (optics := Optics.of(physics))}
    levels = {"sigma": 0.0} | {key: noise[key] for key in ("sigma", "gain", "offset") if key in noise}
    return Restorer(
        physics=next(iter(options.values()), None) or build(config["physics"]),
        candidates=candidates,
        judge=load_method("tv", None, {})[0] if candidates else None,
        noise=NoiseRequest(model, **levels),  # type: ignore[arg-type]
        methods=methods,
        method=None if name == "auto" else name,
        scale=None if config["scale"] == "auto" else config["scale"],
        axes=None if config["axes"] == "auto" else config["axes"],
        dtype=config["dtype"],
        tile=config["tile"],
        device=torch.device(device),
    )


def _kernel_list(kernel: str | None) -> list[str]:
    """The candidates, if `kernel` lists several and is not itself a file."""
    from recon.files.formats import split_key

    if kernel is None or "," not in kernel or split_key(kernel)[0].exists():
        return []
    return [name.strip(" '\"") for name in kernel.strip("[]").split(",")]


def _restore(job: "Job", restorer: "Restorer", config: Config, inputs: set[tuple[int, int] | None]) -> None:
    from recon.files import read_picture
    from recon.restoration import outputs
    from recon.restoration.maps import map_picture, map_suffix
    from recon.restoration.preview import before_and_after

    started = time.perf_counter()
    record_path, preview_path = job.beside(".json"), job.beside(".preview.png")
    picture = read_picture(job.source, max_pixels=config["max_pixels"])
    outputs.require_free(
        [job.result, record_path, *[preview_path] * config["preview"]], inputs, overwrite=config["overwrite"]
    )
    outputs.require_writable(job.result, restorer.blank_result(picture))
    try:
        restored = restorer(picture)
    except ReconError as error:
        raise ReconError(f"Cannot restore {job.source}: {error}") from error
    except MemoryError as error:
        raise ReconError(f"Cannot restore {job.source}: out of memory. Lower tile, or crop the image.") from error
    pictures = {job.result: restored.picture}
    maps = {}
    for name, values in restored.maps.items():
        path = job.beside(f".{name}{map_suffix(job.result.suffix)}")
        pictures[path], unit = map_picture(name, values, restored.picture, path.suffix)
        maps[name] = {"file": path.name, "unit": unit}
    if config["preview"]:
        pictures[preview_path] = before_and_after(picture, restored.picture)
    outputs.require_free(list(pictures), inputs, overwrite=config["overwrite"])
    record = {
        "input": job.source,
        "output": str(job.result),
        **restored.record,
        "physics": _described(config["physics"]),
        "maps": maps,
        "checkpoint": config["checkpoint"],
        "method_overrides": config["method_overrides"],
        "notes": [*picture.notes, *restored.notes],
        "seconds": round(time.perf_counter() - started, 3),
        "recon_version": __version__,
    }
    outputs.write_all(pictures, record_path, record)
    _announce(record)


def _described(physics: Config) -> Config:
    target = physics["_target_"]
    name = choice_for("physics", target) or target
    return {"name": name} | {
        key: value for key, value in physics.items() if key != "_target_" and value not in (None, False)
    }


def _announce(record: dict[str, Any]) -> None:
    print(f"{record['input']} -> {record['output']} ({record['seconds']:.1f} s)")
    if "layout" in record:
        print(f"  {record['layout']}; {_settings(record['physics'])}")
    channels = record.get("channels", [record] if "noise" in record else [])
    for number, channel in enumerate(channels):
        others = {
            k: v for k, v in channel.items() if k in ("method", "scale", "weight", "steps") or (k == "origin" and v)
        }
        print(
            f"  {f'channel {number}: ' * (len(channels) > 1)}{_settings(others)}; noise {_settings(channel['noise'])}"
        )
    for name, entry in record["maps"].items():
        print(f"  {name}: {entry['file']}" + f", in units of {entry['unit']:.4g}" * (entry["unit"] != 1))
    for note in record["notes"]:
        print(f"  note: {note}", file=sys.stderr if note.startswith("Not converged") else sys.stdout)


def _settings(values: dict[str, Any]) -> str:
    words = [f"{value:.4g}" if isinstance(value, float) else str(value) for value in values.values()]
    return ", ".join(
        word if key in ("name", "model") else f"{key} {word}" for key, word in zip(values, words, strict=True)
    )
