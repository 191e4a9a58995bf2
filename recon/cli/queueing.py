"""What is asked of a cluster's queue, and what is checked before that."""

import shlex
import shutil
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig, OmegaConf

from recon.cli.overrides import quoted
from recon.errors import ReconError, require_flag
from recon.models.config import Composer, Config, plain

KILL_THE_REST = "export SLURM_KILL_BAD_EXIT=1"  # or the other tasks would wait for one that failed


def is_queued(base: DictConfig) -> bool:
    return "submitit_folder" in base.hydra.launcher


def is_slurm(base: DictConfig) -> bool:
    return base.hydra.launcher._target_.endswith("SlurmLauncher")


def resources(base: DictConfig, typed: list[str]) -> list[str]:
    """Overrides for what follows from other keys. A trainer that would use GPUs must ask for them, or it finds none."""
    overrides = []
    if OmegaConf.select(base, "cluster.gpus", default=0) is None and base.trainer.accelerator != "cpu":
        overrides.append("cluster.gpus=${trainer.devices}")
    if OmegaConf.select(base, "cluster.cpus", default=0) is None:
        swept = [
            n for word in typed if "data.workers=" in word for n in word.partition("=")[2].split(",") if n.isdigit()
        ]
        overrides.append(f"cluster.cpus={1 + max(map(int, [base.data.get('workers') or 0, *swept]))}")
    if is_slurm(base):
        lines = base.hydra.launcher.setup or []
        lines = [lines] if isinstance(lines, str) else list(lines)
        if not any("SLURM_KILL_BAD_EXIT" in line for line in lines):
            overrides.append(f"hydra.launcher.setup=[{','.join(map(quoted, [KILL_THE_REST, *lines]))}]")
    return overrides


def may_start(overrides: list[str], base: DictConfig, compose: Composer, check: Callable[[list[str]], None]) -> bool:
    """It raises if a job that is to be queued would fail. A dry run checks any job, prints, and may not start."""
    is_dry = require_flag("dry_run", base.get("dry_run", False))
    if is_slurm(base) and not is_dry:
        require_slurm()
    if not (is_dry or (is_queued(base) and OmegaConf.select(base, "cluster.check", default=True))):
        return True
    parsed = OverridesParser.create().parse_overrides(overrides)
    jobs = BasicSweeper.split_arguments([o for o in parsed if not o.is_interval_sweep()], None)[0]
    jobs = jobs[:1] if "n_trials" in base.hydra.sweeper else jobs  # a search is checked once, without its intervals
    is_checked = all(_checked(words, jobs, check) for words in jobs)
    if is_dry:
        print(f"{len(jobs)} job{'s' * (len(jobs) > 1)} passed the check. " * is_checked + "Nothing was run or written.")
        if is_slurm(base):
            print(batch_script(compose(jobs[0]), base.hydra.sweeper.get("n_jobs", len(jobs))))
    return not is_dry


def _checked(words: list[str], jobs: list[list[str]], check: Callable[[list[str]], None]) -> bool:
    try:
        check(words)
    except ReconError as error:
        if "HydraConfig" in str(error):
            warnings.warn("The jobs were not checked, since their config refers to hydra's.", stacklevel=1)
            return False
        which = " ".join(["the job", *(w.lstrip("+") for w in words if any(w not in other for other in jobs))])
        raise ReconError(
            f"Nothing was queued, since {which} would fail: {error} "
            "If only the nodes can see its files, add cluster.check=false."
        ) from error
    return True


def require_slurm() -> None:
    if not (shutil.which("sbatch") and shutil.which("srun")):
        raise ReconError("No Slurm was found here (sbatch and srun). Run this on a login node, or use cluster=local.")


def executor_keys(launcher: Config, kind: str) -> dict[str, Any]:
    """Hydra's keys as submitit's `AutoExecutor` takes them."""
    from hydra_plugins.hydra_submitit_launcher.config import BaseQueueConf

    keys = {k: v for k, v in launcher.items() if k not in ("_target_", "submitit_folder", "max_num_timeout")}
    return {key if key in BaseQueueConf.__dataclass_fields__ else f"{kind}_{key}": v for key, v in keys.items()}


def batch_script(config: DictConfig, jobs: int) -> str:
    """What submitit would hand to sbatch. It makes that only as it submits, so this calls its own parts."""
    from submitit.slurm import slurm

    launcher = plain(config.hydra.launcher)
    keys = {key.removeprefix("slurm_"): v for key, v in executor_keys(launcher, "slurm").items() if v is not None}
    executor = object.__new__(slurm.SlurmExecutor)
    parameters: dict[str, Any] = executor._convert_parameters(keys) | ({"map_count": jobs} if jobs > 1 else {})
    folder = Path(launcher["submitit_folder"]).absolute()
    command = f"{shlex.quote(sys.executable)} -u -m submitit.core._submit {shlex.quote(str(folder))}"
    return slurm._make_sbatch_string(command=command, folder=folder, **parameters)
