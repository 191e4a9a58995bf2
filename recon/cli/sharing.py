"""`recon restore cluster=`: the files or pieces that still lack a result are shared out as a job array."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import submitit
from omegaconf import OmegaConf

from recon.cli.overrides import translate
from recon.cli.process import environment, same_imports
from recon.cli.queueing import executor_keys, is_slurm, require_slurm, resources
from recon.cli.runs import for_slurm
from recon.errors import ReconError, require_count
from recon.models.config import Composer, Config, literal, plain

POLLING = 0.2  # seconds; submitit itself asks a cluster far less often


@dataclass
class _Share:
    work: Callable[[list[Any]], None]

    def __call__(self, items: list[Any]) -> None:
        self.work(items)

    def checkpoint(self, items: list[Any]) -> submitit.helpers.DelayedSubmission:
        """A job that is requeued runs again, and passes over what it has finished."""
        return submitit.helpers.DelayedSubmission(self, items)


@dataclass(frozen=True)
class Sharing:
    launcher: Config
    kind: str
    most_jobs: int
    logs: Path

    @classmethod
    def of(cls, words: list[str], logs: Path) -> Self:
        """For the cluster that `words` describe."""
        compose = Composer("evaluate")
        overrides, base = translate(words, compose, lambda *_: [], sweep=False)
        config = compose([*overrides, *resources(base, words)])
        launcher = config.hydra.launcher
        launcher.submitit_folder, launcher.name = literal(str(for_slurm(logs) / "%j")), "recon"
        if launcher.nodes != 1:
            raise ReconError("A job takes one node. Leave cluster.nodes out; cluster.max_parallel gives more jobs.")
        if is_slurm(config):
            require_slurm()
        most = launcher.get("array_parallelism", OmegaConf.select(config, "cluster.max_parallel", default=2))
        kind = "slurm" if is_slurm(config) else "local"
        return cls(plain(launcher), kind, require_count("cluster.max_parallel", most), logs)

    def run(
        self,
        work: Callable[[list[Any]], None],
        items: list[Any],
        noun: str,
        meanwhile: Callable[[], None] | None = None,
    ) -> list[str]:
        """Run `work` on shares of `items`. Gives a line for each failed job.

        `meanwhile` is called while they run. They then need this process, and are cancelled if it is interrupted.
        """
        requeues = {"slurm_max_num_timeout": self.launcher["max_num_timeout"]} if self.kind == "slurm" else {}
        executor = submitit.AutoExecutor(self.launcher["submitit_folder"], self.kind, **requeues)
        executor.update_parameters(**executor_keys(self.launcher, self.kind))
        count = min(len(items), self.most_jobs)
        try:
            with environment(same_imports() | (_threads(count) if self.kind == "local" else {})):
                jobs = executor.map_array(_Share(work), [items[i::count] for i in range(count)])
        except submitit.core.utils.FailedJobError as error:
            raise ReconError(f"The jobs were not accepted: {error} Check the cluster's keys.") from error
        try:
            print(f"{len(items)} {noun} were shared among {count} jobs, whose logs are in {self.logs}", flush=True)
            while meanwhile and not all(job.done() for job in jobs):
                meanwhile()
                time.sleep(POLLING)
        except BaseException:
            for job in jobs:
                job.cancel(check=False)
            raise
        return [f"  job {job.job_id}: {cause}" for job in jobs if (cause := self._failure(job))]

    def _failure(self, job: submitit.Job[None]) -> str | None:
        # submitit would wait for the file, which only a cluster's file system can be slow to show.
        if self.kind == "local" and job.done() and not job.paths.result_pickle.exists():
            return "It was killed, or could not start. See its log."
        return _last_line(failure) if (failure := job.exception()) else None


def _threads(jobs: int) -> dict[str, str]:
    """Local jobs share the cores, or each would wait for the others' threads."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    each = str(max(cores // jobs, 1))
    return {name: os.environ.get(name, each) for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")}


def _last_line(failure: BaseException) -> str:
    text = str(failure).partition("ReconError: ")[2] or str(failure)
    return text.partition("\n------")[0].strip().replace("\n", "\n  ")
