"""The metrics that a config adds: deepinv's, torchmetrics', or a user's own."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from deepinv.loss.metric import Metric as DeepinvMetric
from torch import Tensor, nn

from recon.errors import ReconError


@dataclass(frozen=True)
class AddedMetric:
    """It is shown one unclipped result, as (1, channel, *space), and then its truth, unless it takes none."""

    name: str
    function: Callable[..., Any]
    stated: bool | None = None

    @property
    def higher_is_better(self) -> bool | None:
        if self.stated is None and isinstance(self.function, DeepinvMetric):
            return not self.function.lower_better
        return getattr(self.function, "higher_is_better", None) if self.stated is None else self.stated

    def __call__(self, image: Tensor, truth: Tensor | None = None) -> float:
        function = self.function
        is_stateful = hasattr(function, "reset") and hasattr(function, "update")
        call = function.update if is_stateful else getattr(function, "forward", function)  # type: ignore[attr-defined]
        try:
            inspect.signature(call).bind(image, truth)
            arguments = (image,) if truth is None else (image, truth)
        except TypeError:
            arguments = (image,)
        except ValueError:  # a built-in function does not tell
            arguments = (image,) if truth is None else (image, truth)
        try:
            if isinstance(function, nn.Module):
                function.to(image.device).eval()
            if is_stateful:
                function.reset()  # type: ignore[attr-defined]
            with torch.no_grad(), torch.autocast(image.device.type, enabled=False):
                return float(torch.as_tensor(function(*(x.clone() for x in arguments)), dtype=torch.float64).mean())
        except Exception as error:  # it is anyone's code
            remedy = "Give data.truth, or leave it out." if truth is None else "Check its keys, or leave it out."
            raise ReconError(
                f"The metric {self.name} failed: {str(error).partition(chr(10))[0].rstrip('.')}. {remedy}"
            ) from error
