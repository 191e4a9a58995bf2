"""One run or a sweep of them, for `train` and `evaluate`."""

import math
import secrets
import shlex
import sys
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import hydra
import yaml
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from recon.cli.overrides import composed, resolved, translate
from recon.config import CONFIGS, Config
from recon.errors import ReconError
from recon.files.atomic import write_text

Run = Callable[[Config, dict[str, Any]], float]
SWEEP_FLAGS = ("-m", "--multirun")
ERROR_FILE = "error.txt"


def launch(command: str, words: list[str], run: Run) -> None:
    keys = {word.partition("=")[0].lstrip("+") for word in words}
    sweep = bool(keys & {*SWEEP_FLAGS, "cluster", "search"})
    show = "--cfg" in words
    words = [word for word in words if word not in (*SWEEP_FLAGS, "--cfg") and not (show and word == "job")]
    if "output_dir" not in keys:
        # The random part keeps apart runs that start in the same second.
        words.append(f"output_dir=outputs/{command}/{time.strftime('%Y-%m-%d_%H-%M-%S')}_{secrets.token_hex(2)}")
    overrides = translate(command, words, sweep=sweep and not show)
    if sweep and not show:
        _sweep(command, overrides, run)
        return
    config, method_overrides = resolved(composed(command, overrides))
    if show:
        print(
            yaml.safe_dump(config | {f"method.{k}": v for k, v in method_overrides.items()}, sort_keys=False),
            end="",
        )
    else:
        run(config | {"output_dir": str(Path(config["output_dir"]).expanduser())}, method_overrides)


def _sweep(command: str, overrides: list[str], run: Run) -> None:
    def job(config: DictConfig) -> float:
        return _guarded(run, config)

    with mock.patch.object(sys, "argv", [command, "--multirun", *overrides]):
        hydra.main(str(CONFIGS), command, version_base="1.3")(job)()
    folder = Path(
        composed(command, [word for word in overrides if word.lstrip("+").startswith("output_dir=")]).output_dir
    )
    print(f"Compare the runs with: recon compare {shlex.quote(str(folder))}")
    if failures := sorted(folder.glob(f"*/{ERROR_FILE}")):
        reasons = (f"{path}: {path.read_text('utf-8').splitlines()[-1]}" for path in failures)
        raise ReconError("\n".join([f"{len(failures)} of the sweep's runs failed:", *reasons]))


def _guarded(run: Run, config: DictConfig) -> float:
    """A run of a sweep, in its own folder. If it fails it says why there, and the sweep goes on."""
    folder = Path(HydraConfig.get().runtime.output_dir)
    (folder / ERROR_FILE).unlink(missing_ok=True)
    try:
        tree, method_overrides = resolved(config)
        return run(tree | {"output_dir": str(folder), "sweep": folder.parent.name}, method_overrides)
    except Exception as error:
        write_text(folder / ERROR_FILE, f"{error}\n" if isinstance(error, ReconError) else traceback.format_exc())
        print(f"error: the run in {folder} failed: {error}", file=sys.stderr)
        return -math.inf
