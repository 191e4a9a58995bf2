"""`recon restore`."""

import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig

from recon import __version__
from recon.cli import runs
from recon.cli.stored import checkpoint_choices
from recon.config import Config, choice_for
from recon.errors import ReconError, require_count

if TYPE_CHECKING:
    from recon.restoration.outputs import Job
    from recon.restoration.restore import Restorer


def main(words: list[str]) -> None:
    runs.launch("restore", words, run, defaults)


def defaults(config: DictConfig, typed: set[str]) -> list[str]:
    # TV is the method whose weight and uncertainty have a plain meaning.
    wants_tv = config.method.get("name") == "auto" and (config.uncertainty is True or "weight" in config.method)
    return checkpoint_choices(config, typed, "tv" if wants_tv else None)


def run(config: Config) -> None:
    for key in ("input", "output"):
        if not config[key]:
            raise ReconError(f"{key} is missing. Use: recon restore input=FILE output=FILE")
    for key in ("overwrite", "preview", "uncertainty", "trust", "keep_brightness"):
        if not isinstance(config[key], bool):
            raise ReconError(f"{key} must be true or false, not {config[key]!r}.")
    require_count("max_pixels", config["max_pixels"])
    from recon.automatic import restorer_for
    from recon.files.formats import split_key
    from recon.restoration.outputs import identity, jobs_for

    output = Path(config["output"]).expanduser()
    if "sweep" in config:  # each run has a folder of its own
        output = Path(config["output_dir"], output.name if output.suffix else "")
    jobs, restorer = jobs_for(config["input"], output), restorer_for(config)
    sources = [config["checkpoint"], *restorer.candidates, *config["physics"].values(), *(job.source for job in jobs)]
    inputs = {identity(split_key(source)[0]) for source in sources if isinstance(source, str)}
    config = config | {"method_overrides": _method_overrides()}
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


def _method_overrides() -> dict[str, Any]:
    """The method's keys that were typed."""
    parsed = OverridesParser.create().parse_overrides(list(HydraConfig.get().overrides.task))
    typed = {word.key_or_group: word.value() for word in parsed if word.value() != "_checkpoint"}
    return {key[len("method.") :]: value for key, value in typed.items() if key.startswith(("method.", "method/"))}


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
