"""PSNR against the steps and the time of a solve."""

import time
from typing import Any

import numpy as np
import torch
from torch import Tensor

from recon.evaluation.scores import quality_in_db
from recon.methods.base import KeptStates
from recon.steps import Step

STEPS = frozenset(np.geomspace(1, 1e6, 121).round().astype(int).tolist())  # every one up to 12, then 20 a decade


class Curves(KeptStates):
    """A solve's `callback`, with a clock that stands still while it scores."""

    def __init__(self, truth: Tensor, clipped: list[bool]) -> None:
        super().__init__(STEPS)
        self.truth, self.clipped, self.started = truth, clipped, time.perf_counter()

    @property
    def seconds(self) -> float:
        if self.truth.is_cuda:
            torch.cuda.synchronize(self.truth.device)
        return time.perf_counter() - self.started

    def __call__(self, number: int, *step_and_state: Any) -> None:
        if number not in self.numbers:
            return
        seconds = self.seconds
        step: Step = step_and_state[0]
        images = step.objective.fidelity.operator.frame(step.image(step_and_state[1]))
        if images.shape == self.truth.shape:
            pairs = zip(images.split(1), self.truth.split(1), self.clipped, strict=True)
            self[number] = seconds / len(images), [quality_in_db(*pair) for pair in pairs]
        self.started += self.seconds - seconds

    def of(self, sample: int, figures: dict[str, float]) -> list[list[float]]:
        """Its step, seconds and PSNR at each point, up to the `figures` of its result."""
        points = [
            [step, seconds, values[sample]] for step, (seconds, values) in self.items() if step < figures["steps"]
        ]
        return [*points, [max(figures["steps"], 1), figures["seconds"], figures["psnr"]]] if "psnr" in figures else []
