"""The Lightning module for any reconstructor."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import torch
from deepinv.physics import LinearPhysics
from lightning import LightningModule
from torch import Tensor, nn
from torch.optim.lr_scheduler import ReduceLROnPlateau

from recon.data.items import Batch, Group
from recon.data.measured import Measured
from recon.data.sources import PairedSource, Source
from recon.errors import ConvergenceWarning, ReconError
from recon.evaluation.added import AddedMetric
from recon.evaluation.curves import Curves
from recon.evaluation.metrics import LPIPS, psnr
from recon.evaluation.scores import Score, score
from recon.losses import RMSE
from recon.methods import Result
from recon.methods.foreign import as_method
from recon.models.checkpoint import FORMAT_VERSION, arrays_to_hold
from recon.models.config import Config
from recon.models.description import described_method
from recon.physics.learned import LearnedPhysics
from recon.physics.simulation import MeasuredBatch, Simulator
from recon.solvers import Report, Status
from recon.training.criterion import Criterion
from recon.training.optimiser import Optimisation
from recon.training.parameters import Reach, migrate, names_in
from recon.training.regularisers import Regularisers
from recon.training.validation import gathered, mean_figures, watched_solve

MAX_SKIPPED_IN_A_ROW = 50


class ReconstructionModule(LightningModule):
    """Trains and scores a method, on measurements that the data brings or that it simulates from clean images.

    A sample whose solve diverged is left out of the loss.

    Args:
        model: The method: one of ours, a deepinv `Reconstructor` or denoiser, or any module called as `model(y,
            physics)`.
        simulator: Makes measurements from clean images; None where the data has its own.
        optimisation: The optimiser and its schedule.
        config: The run's config, for its checkpoints. By default they describe `model` alone.
        pictures: How many validation or test images keep their pictures.
        lpips: Whether to score LPIPS too.
        loss: One of `recon.losses`, any deepinv `Loss`, or a function of the result and the truth; RMSE by default.
        learn: What to train of the physics, as `physics.learn` names it. By default, any parameters that it has.
        jacobian_penalty: For an equilibrium: the weight of the mean square of Jᵀε, for its map's Jacobian J at the
            fixed point and white noise ε (Bai, Koltun and Kolter 2021).
        intermediate_loss: For an equilibrium: the weight of the mean loss of its early iterates, each after one more
            call of the map (Bai et al. 2022).
        intermediate_steps: The steps whose iterates those are, as far as the solve takes so many.
    """

    def __init__(
        self,
        model: Any,
        simulator: Simulator | None = None,
        optimisation: Optimisation | None = None,
        config: Config | None = None,
        pictures: int = 4,
        lpips: bool = False,
        loss: Callable[..., Tensor] | None = None,
        learn: Sequence[str] | None = None,
        jacobian_penalty: float = 0.0,
        intermediate_loss: float = 0.0,
        intermediate_steps: Sequence[int] = (1, 4, 16),
    ) -> None:
        super().__init__()
        self.model, self.simulator, self.config, self.pictures = as_method(model), simulator, config, pictures
        self.learned_physics: LearnedPhysics | None = None
        self._names = (config or {}).get("physics", {}).get("learn") if learn is None else learn
        if simulator is not None:
            self._learn(getattr(simulator, "physics", None))
        self.regularisers = Regularisers(jacobian_penalty, intermediate_loss, intermediate_steps)
        self._options: dict[str, Any] = {}
        self._reach = Reach()
        self.optimisation = optimisation or Optimisation()
        self.lpips = LPIPS() if lpips else None
        self.criterion = Criterion(RMSE() if loss is None else loss)
        self.metrics: list[AddedMetric] = []
        self.image_folder: Path | None = None  # where a test's images are kept
        self.source: Source | None = None
        self._arrays: dict[str, Config] = {}
        self.scores: list[Score] = []
        self.unreadable: dict[str, str] = {}
        self._results: list[Result] = []
        self._skipped = 0
        self._resumed_at = (0, 0)

    def setup(self, stage: str) -> None:
        if (source := getattr(self.trainer.datamodule, "source", None)) is not None:  # type: ignore[attr-defined]
            self.use(source)

    def use(self, source: Source) -> None:
        """Take batches of some data from now on.

        Args:
            source: That data.
        """
        if isinstance(source, Measured) and source is not self.source:
            self._learn(source.physics)
        self.source = source
        if isinstance(source, PairedSource):
            source.prepare(self.model.gaussian_only)
        if self.config:
            self._arrays = arrays_to_hold(self.config.get("physics", {}))

    def _learn(self, physics: object) -> None:
        learned = LearnedPhysics(physics, self._names)
        self.learned_physics = learned if list(learned.parameters()) else None

    @property
    def monitor(self) -> tuple[str, str]:
        """The figure that ranks checkpoints, and whether its "max" or "min" is best."""
        has_truth = not isinstance(self.source, PairedSource) or self.source.has_truth_for("val")
        return ("val/psnr", "max") if has_truth else ("val/loss", "min")

    def measure(self, group: Group) -> MeasuredBatch:
        """The measurements of some samples: their own, or else simulated ones.

        Args:
            group: The samples of a batch that share a shape.
        """
        if group.recorded is not None and isinstance(self.source, PairedSource):
            with torch.autocast(self.device.type, enabled=False):
                measurement = self.source.measurement(group)
            if self.learned_physics is None:
                return measurement
            if "mask" in self.learned_physics.changes:
                raise ReconError(
                    "The mask of measured data is what it was. Learn one on clean images, without data=measured."
                )
            return measurement._replace(physics=self.learned_physics(measurement.physics, measurement.truth))
        if group.recorded is not None:
            raise ReconError("Measurements need their source. Pass the ImageData to the Trainer as its datamodule.")
        if self.simulator is None:
            raise ReconError("Clean images need a simulator. Give the module one, or use Measured data.")
        return self.simulator(group.images, group.seeds, *filter(None, [self.learned_physics]))

    def check(self, batch: Batch) -> None:
        """Take the loss of one batch, so that a method which cannot serve the problem says so before the run.

        Args:
            batch: From an `ImageData`.
        """
        self.model.train()
        self.regularisers.check(self.model, self.criterion.runs_model)
        with torch.no_grad():
            for group in batch.groups:
                self.criterion.of(self.measure(group), self._solve)
        self._results.clear()

    def sample_losses(self, measurement: MeasuredBatch, result: Result) -> Tensor:
        """The loss of each sample. Override it to add a term.

        Args:
            measurement: `y`, `physics` and `truth`.
            result: What the method made of it.
        """
        return self.criterion.of_result(measurement, result, self._solve)

    def group_losses(self, group: Group) -> Tensor:
        """The loss of each sample that has one.

        Args:
            group: The samples of a batch that share a shape.
        """
        measurement, first = self.measure(group), len(self._results)
        self._options = options = self.regularisers.options()
        losses = self.criterion.of(measurement, self._solve, self.sample_losses, group.seeds)
        result, *_ = results = self._results[first:]
        figures = {"unconverged": _share_unconverged(result), "steps": _mean(result.steps)}
        if self.regularisers:
            losses_of = partial(self.sample_losses, measurement)
            for name, (weight, values) in self.regularisers.terms(
                self.model, measurement, result, options, losses_of
            ).items():
                losses, figures[name] = losses + weight * values, float(values.detach().mean())
        if result.image.shape == measurement.truth.shape:
            figures["psnr"] = float(psnr(result.image, measurement.truth).nanmean())
        self._log("train", figures | {"residual": _mean(result.residual)})
        sound = [Status.DIVERGED not in statuses for statuses in zip(*(r.status for r in results), strict=False)]
        return losses[torch.tensor(sound, device=self.device)]

    def _solve(self, y: Tensor, physics: LinearPhysics) -> Result:
        # Some of deepinv's losses switch gradients on for themselves.
        with _counted_not_warned(), torch.set_grad_enabled(torch.is_grad_enabled() and self.model.training):
            options, self._options = self._options, {}  # a loss's further solves are not watched
            self._results.append(self.model.solve(y, physics, record_energy=False, **options))
        return self._results[-1]

    def on_fit_start(self) -> None:
        if not self.model.training:  # as `recon.load` gives it, and Lightning would leave it
            self.model.train()
        self.regularisers.check(self.model, self.criterion.runs_model)

    def on_train_batch_start(self, batch: Batch, batch_idx: int) -> None:
        # A network may draw random numbers. Tying them to the data makes them resume, and differ by process.
        torch.manual_seed(batch.groups[0].seeds[0])

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        count = sum(len(group.images) for group in batch.groups)
        loss = torch.cat([self.group_losses(group) for group in batch.groups]).sum() / count
        self._log("train", {"loss": loss.detach()})
        self._reach.check(self, loss)
        # Every parameter gets a gradient, if only zero, so that processes never wait for one another's.
        return loss + 0 * sum(p.flatten()[0] for p in self.parameters() if p.requires_grad)

    def backward(self, loss: Tensor, *args: Any, **kwargs: Any) -> None:
        with _counted_not_warned():
            super().backward(loss, *args, **kwargs)

    def on_after_backward(self) -> None:
        for report in (result.backward for result in self._results):
            if report is not None and report.status:
                figures = {"backward_steps": _mean(report.steps), "backward_residual": _mean(report.residual)}
                self._log("train", figures | {"backward_unconverged": _share_unconverged(report)})
        self._results.clear()

    @property
    def trained(self) -> nn.Module:
        """What holds every parameter: the model, unless the physics or this module has some too."""
        return self if len(list(self.parameters())) > len(list(self.model.parameters())) else self.model

    def configure_optimizers(self) -> Any:
        optimiser = self.optimisation.optimiser(self.trained)
        scheduler = self.optimisation.schedule(optimiser, *self._resumed_at)
        if isinstance(scheduler, ReduceLROnPlateau):
            return [optimiser], [{"scheduler": scheduler, "monitor": self.monitor[0]}]
        # A checkpoint brings the optimiser's moments, and the rates are this run's.
        groups = optimiser.state_dict()["param_groups"]
        optimiser.register_load_state_dict_pre_hook(lambda _, state: state | {"param_groups": groups})
        return [optimiser], [{"scheduler": scheduler, "interval": self.optimisation.interval}]

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        norm = torch.nn.utils.clip_grad_norm_(self.parameters(), self.optimisation.clip)
        # Gradients are shared by now, so every process decides alike.
        self._skipped = 0 if norm.isfinite() else self._skipped + 1
        if self._skipped:
            optimizer.zero_grad(set_to_none=True)
        if self._skipped >= MAX_SKIPPED_IN_A_ROW:
            raise ReconError(
                f"The gradient was not finite for {self._skipped} steps in a row; none reached the weights. "
                "Lower the learning rates, or check the data."
            )
        lr = optimizer.param_groups[0]["lr"]
        self._log("train", {"gradient_norm": norm, "skipped": float(self._skipped > 0), "lr": lr})

    def on_train_batch_end(self, *_: Any) -> None:
        for name, value in self.learned_physics.values().items() if self.learned_physics else ():
            self._log("physics", {name: value} if value.numel() == 1 and not value.is_complex() else {})
        # Unlike the step limit, a request to stop validates first, which leaves a best checkpoint.
        if 0 < self.trainer.max_steps <= self.global_step:
            self.trainer.should_stop = True

    def on_validation_epoch_start(self) -> None:
        self.scores, self.unreadable = [], {}

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        self.unreadable |= batch.errors
        for group in batch.groups:
            measurement = self.measure(group)
            regions = self.source.regions if self.source else lambda _: None
            curves = Curves(measurement.truth, [regions(name) is None for name in group.names])
            result = watched_solve(self.model, measurement, curves, is_test=self.trainer.testing)
            extras = self.pictures - len(self.scores), regions, self.lpips, self.metrics, self.image_folder
            scores = score(group.names, measurement, result, curves.seconds, *extras)
            for sample, item in enumerate(scores):
                item.curve.extend(curves.of(sample, item.figures))
            if not measurement.truth.numel() and not self.trainer.testing:
                for item, loss in zip(scores, self._fixed_losses(measurement, group.seeds[0]), strict=True):
                    item.figures["loss"] = loss
            self.scores += scores

    def _fixed_losses(self, measurement: MeasuredBatch, seed: int) -> list[float]:
        """With the same random draws at each validation, so that they compare."""
        devices = [self.device] * (self.device.type == "cuda")
        with (
            torch.random.fork_rng(devices),
            torch.autocast(self.device.type, enabled=False),
            self.criterion.validating(),
        ):
            torch.manual_seed(seed)
            losses = self.criterion.of(measurement, self._solve)
        self._results.clear()
        return losses.tolist()

    def on_validation_epoch_end(self) -> None:
        self.scores, self.unreadable = gathered(self.scores, self.unreadable, self.trainer.world_size)
        if not self.scores:
            raise ReconError(f"No validation image could be read. {next(iter(self.unreadable.values()))}")
        for error in self.unreadable.values():
            warnings.warn(f"Left out of validation. {error}", stacklevel=1)
        self._log("val", mean_figures(self.scores, self.metrics))

    on_test_epoch_start, test_step = on_validation_epoch_start, validation_step

    def on_test_epoch_end(self) -> None:
        self.scores, self.unreadable = gathered(self.scores, self.unreadable, self.trainer.world_size)

    def predict_step(self, batch: Batch, batch_idx: int) -> list[Tensor]:
        measurements = map(self.measure, batch.groups)
        return [image for m in measurements for image in self.model(m.y, m.physics)]

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        config = self.config or {"method": described_method(self.model)}
        checkpoint |= {"format_version": FORMAT_VERSION, "config": config}
        checkpoint |= {"arrays": self._arrays} if self._arrays else {}
        checkpoint |= {"learned_physics": self.learned_physics.values()} if self.learned_physics else {}
        if checkpoint.get("optimizer_states"):
            checkpoint["optimised"] = names_in(self, self.trainer.optimizers[0])
        if "lr_schedulers" in checkpoint and not any(c.reduce_on_plateau for c in self.trainer.lr_scheduler_configs):
            checkpoint["lr_schedulers"] = []  # it is replayed

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self._resumed_at = checkpoint.get("global_step", 0), checkpoint.get("epoch", 0)
        if checkpoint.get("optimizer_states") and "optimised" not in checkpoint:
            migrate(checkpoint, self, self.optimisation.optimiser(self.trained))

    def _log(self, stage: str, figures: dict[str, Any]) -> None:
        for key, value in figures.items():
            self.log(f"{stage}/{key}", value, prog_bar=key in ("psnr", "steps"), batch_size=1)


@contextmanager
def _counted_not_warned() -> Iterator[None]:
    """Training solves loosely on purpose, and logs the share that did not converge."""
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        yield


def _mean(values: list[Any]) -> float:
    return sum(values) / len(values)


def _share_unconverged(report: Report) -> float:
    return _mean([not status.ok for status in report.status])
