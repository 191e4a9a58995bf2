"""The Lightning modules: one for any reconstructor, and one that pre-trains a denoiser."""

import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor

from recon.checkpoint import FORMAT_VERSION
from recon.config import Config
from recon.errors import ConvergenceWarning, ReconError, require_number
from recon.evaluation.metrics import LPIPS, psnr
from recon.evaluation.scores import Score, score
from recon.methods import Denoise, Method, Result
from recon.networks import Energy, lipschitz_constant
from recon.physics.simulation import Measurement, Simulator
from recon.solvers import Report, Status
from recon.training.data import Batch, Group
from recon.training.optimiser import Optimisation

MAX_SKIPPED_IN_A_ROW = 50
GOLDEN_RATIO = 1.618033988749895  # its multiples spread evenly over [0, 1), with no random state to resume


class ReconstructionModule(LightningModule):
    """Trains and scores a method on measurements that it simulates from clean images.

    The loss is each sample's root-mean-square error, which weighs noise levels more evenly than the
    squared error. A sample whose solve diverged is left out of it.
    """

    def __init__(
        self,
        model: Method,
        simulator: Simulator,
        optimisation: Optimisation | None = None,
        config: Config | None = None,
        pictures: int = 4,
        lpips: bool = False,
    ) -> None:
        super().__init__()
        self.model, self.simulator, self.config, self.pictures = model, simulator, config, pictures
        self.optimisation = optimisation or Optimisation()
        self.lpips = LPIPS() if lpips else None
        self.scores: list[Score] = []
        self.unreadable: dict[str, str] = {}
        self._results: list[Result] = []
        self._skipped = 0

    def check(self, batch: Batch) -> None:
        """Reconstruct one batch, so that a method which cannot serve the problem says so before the run."""
        self.model.train()
        with torch.no_grad(), _counted_not_warned():
            for group in batch.groups:
                self.model.solve(*self.simulator(group.images, group.seeds)[:2], record_energy=False)

    def sample_losses(self, measurement: Measurement, result: Result) -> Tensor:
        return ((result.image - measurement.truth).square().flatten(1).mean(1) + 1e-10).sqrt()

    def group_losses(self, group: Group) -> Tensor:
        """The loss of each sample that has one."""
        measurement = self.simulator(group.images, group.seeds)
        with _counted_not_warned():
            result = self.model.solve(measurement.y, measurement.physics, record_energy=False)
        self._results.append(result)
        unconverged = _share_unconverged(result)
        figures = {"psnr": psnr(result.image, measurement.truth).nanmean(), "unconverged": unconverged}
        self._log("train", figures | {"steps": _mean(result.steps), "residual": _mean(result.residual)})
        sound = [status is not Status.DIVERGED for status in result.status]
        return self.sample_losses(measurement, result)[torch.tensor(sound, device=self.device)]

    def on_train_batch_start(self, batch: Batch, batch_idx: int) -> None:
        # A network may draw random numbers. Tying them to the data makes them resume, and differ by process.
        torch.manual_seed(batch.groups[0].seeds[0])

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        count = sum(len(group.images) for group in batch.groups)
        loss = torch.cat([self.group_losses(group) for group in batch.groups]).sum() / count
        self._log("train", {"loss": loss.detach()})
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

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return self.optimisation.optimiser(self.model)

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        self.optimisation.set_rates(optimizer, self.global_step)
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
        # Unlike the step limit, a request to stop validates first, which leaves a best checkpoint.
        if 0 < self.trainer.max_steps <= self.global_step:
            self.trainer.should_stop = True

    def on_validation_epoch_start(self) -> None:
        self.scores, self.unreadable = [], {}

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        self.unreadable |= batch.errors
        for group in batch.groups:
            measurement = self.simulator(group.images, group.seeds)
            started = time.perf_counter()
            with torch.autocast(self.device.type, enabled=False):
                result = self.model.solve(measurement.y, measurement.physics, record_energy=self.trainer.testing)
            if self.device.type == "cuda":
                torch.cuda.synchronize(self.device)
            seconds = time.perf_counter() - started
            pictures, source = self.pictures - len(self.scores), self.trainer.datamodule.source  # type: ignore[attr-defined]
            self.scores += score(group.names, measurement, result, seconds, pictures, source.regions, self.lpips)

    def on_validation_epoch_end(self) -> None:
        self._gather()
        if not self.scores:
            raise ReconError(f"No validation image could be read. {next(iter(self.unreadable.values()))}")
        figures = {key: _mean([s.figures[key] for s in self.scores]) for key in ("psnr", "ssim", "steps", "residual")}
        self._log("val", figures | {"unconverged": _mean([not s.status.ok for s in self.scores])})

    on_test_epoch_start, test_step = on_validation_epoch_start, validation_step

    def on_test_epoch_end(self) -> None:
        self._gather()

    def predict_step(self, batch: Batch, batch_idx: int) -> list[Tensor]:
        measurements = (self.simulator(group.images, group.seeds) for group in batch.groups)
        return [image for m in measurements for image in self.model(m.y, m.physics)]

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint |= {"format_version": FORMAT_VERSION, "config": self.config}

    def _gather(self) -> None:
        """Give every process all the scores, in name order."""
        if self.trainer.world_size > 1:
            shares: list[Any] = [None] * self.trainer.world_size
            torch.distributed.all_gather_object(shares, (self.scores, self.unreadable))
            self.scores = [item for scores, _ in shares for item in scores]
            self.unreadable = {name: error for _, errors in shares for name, error in errors.items()}
        self.scores.sort(key=lambda item: item.name)

    def _log(self, stage: str, figures: dict[str, Any]) -> None:
        for key, value in figures.items():
            self.log(f"{stage}/{key}", value, prog_bar=key in ("psnr", "steps"), batch_size=1)


class DenoiserModule(ReconstructionModule):
    """Pre-trains the network of a `Denoise` method.

    `jacobian_penalty` weighs max(‖J‖², 1 − margin) for the Jacobian J of 2D − I, between the noisy and the
    denoised image, which pushes D to be firmly non-expansive (Pesquet et al. 2021). `compiled` runs the
    training steps through `torch.compile`, which needs a C++ compiler.
    """

    def __init__(
        self,
        *,
        jacobian_penalty: float = 0.0,
        margin: float = 0.05,
        power_iterations: int = 5,
        compiled: bool = False,
        **common: Any,
    ) -> None:
        super().__init__(**common)
        if not isinstance(self.model, Denoise):
            raise ReconError(
                "Denoiser pre-training needs method=denoiser. Choose the experiment of the method you want."
            )
        self.jacobian_penalty = require_number("module.jacobian_penalty", jacobian_penalty, zero=True)
        self.margin, self.power_iterations = margin, power_iterations
        if compiled and (jacobian_penalty or isinstance(self.model.network, Energy)):
            raise ReconError(
                "torch.compile cannot take second derivatives, which this run needs. Leave module.compiled out."
            )
        self.compiled = compiled

    def on_train_start(self) -> None:
        if self.compiled:
            self.model.network.compile(dynamic=False)

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        # Each new size would cost another compilation.
        with torch.compiler.set_stance("force_eager") if self.compiled else nullcontext():
            super().validation_step(batch, batch_idx)

    def sample_losses(self, measurement: Measurement, result: Result) -> Tensor:
        losses = super().sample_losses(measurement, result)
        if not self.jacobian_penalty:
            return losses
        between = torch.lerp(measurement.y, result.image.detach(), self.global_step * GOLDEN_RATIO % 1)
        sigma = measurement.physics.noise_model.sigma
        norms = lipschitz_constant(
            self.model.network,
            between,
            sigma,
            of="reflection",
            iterations=self.power_iterations,
            differentiable=True,
        )
        self._log("train", {"jacobian_norm": norms.detach().mean()})
        return losses + self.jacobian_penalty * norms.square().clamp_min(1 - self.margin)


@contextmanager
def _counted_not_warned() -> Iterator[None]:
    """Training solves loosely on purpose, and logs the share that did not converge."""
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        yield


def _mean(values: list[Any]) -> float:
    return sum(values) / len(values)


def _share_unconverged(report: Report) -> float:
    return _mean([not status.ok for status in report.status])
