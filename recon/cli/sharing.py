"""`recon restore cluster=`: the files that still lack a result are shared out as a job array."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import submitit

from recon.cli.overrides import translate
from recon.cli.process import environment, same_imports
from recon.cli.queueing import executor_keys, is_slurm, require_slurm, resources
from recon.cli.runs import for_slurm
from recon.errors import ReconError
from recon.models.config import Composer, literal, plain

LOCAL_JOBS = 2


@dataclass
class _Share:
    work: Callable[[list[Any]], None]

    def __call__(self, items: list[Any]) -> None:
        self.work(items)

    def checkpoint(self, items: list[Any]) -> submitit.helpers.DelayedSubmission:
        """A job that is requeued runs again, and passes over what it has finished."""
        return submitit.helpers.DelayedSubmission(self, items)


def share_out(words: list[str], work: Callable[[list[Any]], None], items: list[Any], logs: Path) -> list[str]:
    """Run `work` on shares of `items`, under the cluster that `words` describe. Gives a line for each failed job."""
    compose = Composer("evaluate")
    overrides, base = translate(words, compose, lambda *_: [], sweep=False)
    config = compose([*overrides, *resources(base, words)])
    config.hydra.launcher.submitit_folder, config.hydra.launcher.name = literal(str(for_slurm(logs) / "%j")), "recon"
    launcher = plain(config.hydra.launcher)
    kind = "slurm" if is_slurm(config) else "local"
    if launcher["nodes"] != 1:
        raise ReconError(
            "A file is restored on one node. Leave cluster.nodes out; cluster.max_parallel shares them out."
        )
    if kind == "slurm":
        require_slurm()
    requeues = {"slurm_max_num_timeout": launcher["max_num_timeout"]} if kind == "slurm" else {}
    executor = submitit.AutoExecutor(launcher["submitit_folder"], kind, **requeues)
    executor.update_parameters(**executor_keys(launcher, kind))
    count = min(len(items), launcher.get("array_parallelism", LOCAL_JOBS))
    try:
        with environment(same_imports()):
            jobs = executor.map_array(_Share(work), [items[i::count] for i in range(count)])
    except submitit.core.utils.FailedJobError as error:
        raise ReconError(f"The jobs were not accepted: {error} Check the cluster's keys.") from error
    print(f"{len(items)} files were shared among {count} jobs, whose logs are in {logs}", flush=True)
    return [f"  job {job.job_id}: {_last_line(failure)}" for job in jobs if (failure := job.exception())]


def _last_line(failure: BaseException) -> str:
    text = str(failure).partition("ReconError: ")[2] or str(failure)
    return text.partition("\n------")[0].strip().replace("\n", "\n  ")
