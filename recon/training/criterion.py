"""Calling any kind of loss on a measurement."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from deepinv.loss import Loss
from deepinv.physics import LinearPhysics
from torch import Tensor, nn

from recon.errors import ReconError
from recon.losses import SelfSupervised
from recon.methods import Result
from recon.physics.simulation import MeasuredBatch

Solve = Callable[[Tensor, LinearPhysics], Result]


class Criterion:
    """A loss of ours, of deepinv, or a function of the result and the truth as torch has them.

    It is no module, so that a loss's own networks stay out of the checkpoints.
    """

    def __init__(self, loss: Callable[..., Tensor]) -> None:
        self.loss = loss
        names = inspect.signature(getattr(loss, "forward", loss)).parameters
        self.by_keyword = isinstance(loss, Loss) or "x_net" in names
        self.needs_truth = not self.by_keyword or ("x" in names and names["x"].default is inspect.Parameter.empty)
        adapts = isinstance(loss, Loss) and type(loss).adapt_model is not Loss.adapt_model
        self.runs_model = isinstance(loss, SelfSupervised) or adapts

    @contextmanager
    def validating(self) -> Iterator[None]:
        switch = getattr(self.loss, "train", lambda _: None)
        switch(False)
        try:
            yield
        finally:
            switch(True)

    def of(
        self,
        measurement: MeasuredBatch,
        solve: Solve,
        losses_of: Callable[[MeasuredBatch, Result], Tensor] | None = None,
        seeds: list[int] | None = None,
    ) -> Tensor:
        """One value a sample. `losses_of` stands in for `of_result`, and `seeds` are the samples'."""
        y, physics, truth = measurement
        if self.needs_truth and not truth.numel():
            raise ReconError("This loss needs a truth. Give data.truth, or use loss=auto to learn without one.")
        if not self.runs_model:
            result = solve(y, physics)
            return losses_of(measurement, result) if losses_of else self.of_result(measurement, result, solve)
        if isinstance(self.loss, SelfSupervised):
            return self._per_sample(y, y=y, physics=physics, model=_Scene(solve), seeds=seeds)
        model = self.loss.adapt_model(_Scene(solve))  # type: ignore[attr-defined]
        x_net = model(y, physics, update_parameters=True)
        return self._per_sample(y, x_net=x_net, x=truth, y=y, physics=physics, model=model)

    def of_result(self, measurement: MeasuredBatch, result: Result, solve: Solve) -> Tensor:
        y, physics, truth = measurement
        if self.needs_truth and result.image.shape != truth.shape:
            shapes = [tuple(image.shape[1:]) for image in (result.image, truth)]
            raise ReconError(f"The result is {shapes[0]} and the truth {shapes[1]}. Check the physics.")
        if not self.by_keyword:
            return self._per_sample(y, result.image, truth)
        x_net = result.image if self.needs_truth or result.scene is None else result.scene
        return self._per_sample(y, x_net=x_net, x=truth, y=y, physics=physics, model=_Scene(solve))

    def _per_sample(self, like: Tensor, /, *args: Tensor, **kwargs: object) -> Tensor:
        if isinstance(self.loss, nn.Module):
            self.loss.to(like.device)
        values = self.loss(*args, **kwargs)
        return (
            values.reshape(len(like), -1).mean(1)
            if values.shape[:1] == like.shape[:1]
            else values.mean().expand(len(like))
        )


class _Scene(nn.Module):
    """The model as deepinv's losses call it."""

    def __init__(self, solve: Solve) -> None:
        super().__init__()
        self.solve = solve

    def forward(self, y: Tensor, physics: LinearPhysics, update_parameters: bool = False) -> Tensor:
        result = self.solve(y, physics)
        return result.image if result.scene is None else result.scene
