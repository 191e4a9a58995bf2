"""A training step as a share of this machine's convolution peak, and what `torch.compile` makes of it."""

import time
import warnings

import torch
from common import convolution_peak, header, image_set, parser, row, seconds
from torch import Tensor
from torch.utils.flop_counter import FlopCounterMode

import recon
from recon.cli.process import keep_freed_memory
from recon.networks.precision import has_bfloat16
from recon.physics import BlurFamily, GaussianLevels, Identity, PoissonLevels, Simulator
from recon.training.optimiser import Optimisation

AUTO = torch.bfloat16 if has_bfloat16("cpu") else torch.float32
# Each with the batch and the precision of its experiment.
CASES = {
    "denoiser": (Simulator(Identity(), GaussianLevels(0.1)), 12, AUTO),
    "unrolled": (Simulator(BlurFamily("random:21"), GaussianLevels(0.03)), 4, AUTO),
    "de_prox": (Simulator(BlurFamily("random:21"), GaussianLevels(0.03)), 4, AUTO),
    "deq": (Simulator(BlurFamily("random:21"), GaussianLevels(0.03)), 4, AUTO),
    "deq_md": (Simulator(BlurFamily("random:21"), PoissonLevels(0.02)), 8, torch.float32),
}


class Training:
    def __init__(self, name: str, images: Tensor) -> None:
        self.simulator, count, self.dtype = CASES[name]
        self.model, self.images = recon.load(name).train(), images[:count]
        self.optimiser = Optimisation(lr=0, matrix_lr=0, settings_lr=0).optimiser(self.model)

    def __call__(self) -> Tensor:
        y, physics, truth = self.simulator(self.images, range(len(self.images)))
        with torch.autocast("cpu", enabled=self.dtype == torch.bfloat16):
            loss = (self.model(y, physics) - truth).square().mean().sqrt()
        self.optimiser.zero_grad()
        loss.backward()
        self.optimiser.step()
        return loss.detach()


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--compile", nargs="*", default=[], choices=CASES, help="also compile these networks")
    args = options.parse_args()
    warnings.simplefilter("ignore", recon.ConvergenceWarning)  # training solves loosely on purpose
    keep_freed_memory()  # as `recon train` does
    patches = torch.cat([x[..., 60:124, 60:124] for x in image_set(args.data, "set12")])
    peaks = {dtype: convolution_peak(dtype) for dtype in (torch.float32, AUTO)}
    header("Method", "Precision", "Seconds a step", "GFLOP/s", "Peak", "Share", "Compiled")
    for name in CASES:
        step = Training(name, patches)
        with FlopCounterMode(display=False) as counter:
            loss = step()
        eager, compiled = seconds(step), ""
        if name in args.compile:
            step.model.network.compile()
            started = time.perf_counter()
            torch.testing.assert_close(step(), loss, rtol=0.01, atol=0)
            wait = time.perf_counter() - started
            compiled = f"{eager / seconds(step):.2f}× as fast, after {wait:.0f} s"
        rate, best = counter.get_total_flops() / eager / 1e9, peaks[step.dtype]
        precision = str(step.dtype).removeprefix("torch.")
        row(f"`{name}`", precision, f"{eager:.3f}", round(rate), round(best), f"{rate / best:.0%}", compiled)
