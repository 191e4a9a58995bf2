"""A search by Optuna's ask and tell, whose trials are jobs of any Hydra launcher."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import optuna
import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Transformer
from hydra.core.utils import JobStatus
from hydra.plugins.sweeper import Sweeper
from hydra.utils import get_method
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import TrialState

from recon.errors import ReconError
from recon.files.atomic import write_text

RATES = ("lr", "weight_decay")  # the keys that end so span decades
INCIDENTAL = ("hydra", "search", "cluster", "output_dir", "allow_changes", "logger", "data.workers")


@dataclass(frozen=True)
class Search:
    """The keys of `hydra/sweeper=optuna`. A search that is started again goes on, its unfinished trials first."""

    sampler: Callable[..., optuna.samplers.BaseSampler]
    direction: Literal["minimize", "maximize"]
    storage: str | None
    study_name: str | None
    n_trials: int
    n_jobs: int
    max_failure_rate: float
    params: Mapping[str, str] | None
    search_space: Mapping[str, Mapping[str, Any]] | None
    custom_search_space: str | None

    def run(self, sweeper: Sweeper, arguments: list[str]) -> None:
        assert sweeper.config is not None and sweeper.launcher is not None
        words = [*(f"{key}={value}" for key, value in (self.params or {}).items()), *arguments]
        overrides = {
            o.key_or_group + f"@{o.package}" * bool(o.package): o
            for o in OverridesParser.create().parse_overrides(words)
        }
        fixed = [str(o.input_line) for o in overrides.values() if not o.is_sweep_override()]
        space = {key: _stated(**node) for key, node in (self.search_space or {}).items() if key not in overrides}
        space |= {key: _distribution(o) for key, o in overrides.items() if o.is_sweep_override()}
        spelt = {key: o.get_key_element() for key, o in overrides.items()}  # with any +
        folder = Path(sweeper.config.hydra.sweep.dir)
        study = self._study(folder, overrides, allow_changes=sweeper.config.get("allow_changes", False))
        waiting = [(trial.number, trial.params) for trial in study.get_trials(states=[TrialState.RUNNING])]
        is_grid = isinstance(study.sampler, optuna.samplers.BruteForceSampler) and not self.custom_search_space
        total = min(self.n_trials, _grid_size(space)) if is_grid else self.n_trials
        while waiting or len(study.trials) < total:
            fresh = range(0 if waiting else min(self.n_jobs, total - len(study.trials)))
            trials, waiting = waiting or [self._asked(study, space, sweeper) for _ in fresh], []
            jobs = [
                [*fixed, *(f"{spelt.get(key, key)}={value}" for key, value in params.items())] for _, params in trials
            ]
            sweeper.validate_batch_is_legal(jobs)
            # A trial's number is that of its folder.
            is_run = [number for number, _ in trials] == list(range(trials[0][0], trials[0][0] + len(trials)))
            count = len(trials) if is_run else 1
            returns, waiting = sweeper.launcher.launch(jobs[:count], initial_job_idx=trials[0][0]), trials[count:]
            values = [job.return_value if job.status == JobStatus.COMPLETED else math.nan for job in returns]
            for (number, _), value in zip(trials, values, strict=False):
                _tell(study, number, value)
            if sum(not math.isfinite(value) for value in values) > self.max_failure_rate * len(values):
                break
        if study.get_trials(states=[TrialState.COMPLETE]):
            best = {"name": "optuna", "best_params": study.best_params, "best_value": study.best_value}
            write_text(folder / "optimization_results.yaml", yaml.safe_dump(best, sort_keys=False))
            print(f"Best of {len(study.trials)} trials: number {study.best_trial.number}, with {study.best_value:.4g}.")

    def _study(self, folder: Path, overrides: dict[str, Override], *, allow_changes: bool) -> optuna.Study:
        folder.mkdir(parents=True, exist_ok=True)
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        try:
            study = optuna.create_study(
                storage=self.storage or f"sqlite:///{folder.resolve() / 'optuna.db'}",
                study_name=self.study_name or ("recon" if self.storage is None else folder.name),
                direction=self.direction,
                load_if_exists=True,
            )
        except Exception as error:  # each database has its own kinds
            raise ReconError(f"The study cannot be opened: {error}. Check hydra.sweeper.storage.") from error
        now = {
            o.key_or_group: str(o.input_line) for o in overrides.values() if not o.key_or_group.startswith(INCIDENTAL)
        }
        before = study.user_attrs.get("overrides", now)
        if (changed := sorted(key for key in {*now, *before} if now.get(key) != before.get(key))) and not allow_changes:
            raise ReconError(
                f"The study in {folder} was made with another {changed[0]}, so its scores would not compare. "
                "Repeat its settings, pass allow_changes=true, or choose a new output_dir."
            )
        study.set_user_attr("overrides", now)
        # The same seed would draw the first trials again.
        seed = getattr(self.sampler, "keywords", {}).get("seed")
        study.sampler = self.sampler() if seed is None else self.sampler(seed=seed + len(study.trials))
        return study

    def _asked(self, study: optuna.Study, space: dict[str, BaseDistribution], sweeper: Sweeper) -> tuple[int, Any]:
        trial = study.ask(space)
        if self.custom_search_space:
            get_method(self.custom_search_space)(sweeper.config, trial)
        return trial.number, trial.params


def _tell(study: optuna.Study, number: int, value: float) -> None:
    try:
        study.tell(number, value) if math.isfinite(value) else study.tell(number, state=TrialState.FAIL)
    except RuntimeError as error:  # a grid at its end asks to stop, which only `optimize` allows; the trial is stored
        if "Study.stop" not in str(error):
            raise


def _grid_size(space: Mapping[str, BaseDistribution]) -> int:
    def count(key: str, axis: Any) -> int:
        if isinstance(axis, CategoricalDistribution):
            return len(axis.choices)
        if not axis.step:
            raise ReconError(f"A grid cannot search an interval of {key}. Give a list, or range(START,STOP,STEP).")
        return round((axis.high - axis.low) / axis.step) + 1

    return math.prod(count(key, axis) for key, axis in space.items())


def _distribution(override: Override) -> BaseDistribution:
    sweep: Any = override.value()
    if not override.is_interval_sweep():
        if override.is_range_sweep() and not sweep.shuffle:
            kind: Any = (
                IntDistribution if all(isinstance(n, int) for n in (sweep.start, sweep.step)) else FloatDistribution
            )
            return kind(sweep.start, sweep.stop, step=sweep.step)
        choices: list[Any] = list(override.sweep_iterator(transformer=Transformer.encode))
        return CategoricalDistribution(choices)
    is_rate = override.key_or_group.endswith(RATES) and sweep.start > 0 and "linear" not in sweep.tags
    kind = IntDistribution if isinstance(sweep.start, int) and isinstance(sweep.end, int) else FloatDistribution
    try:
        return kind(sweep.start, sweep.end, log=is_rate or "log" in sweep.tags)
    except ValueError as error:
        raise ReconError(f"{override.input_line} cannot be searched: {error} Mend the interval.") from error


def _stated(type: str, choices: Any = None, **bounds: Any) -> BaseDistribution:
    kinds: dict[str, Any] = {"int": IntDistribution, "float": FloatDistribution}
    return CategoricalDistribution(list(choices)) if type == "categorical" else kinds[type](**bounds)
