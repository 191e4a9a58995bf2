"""The peak memory that a training step adds, at 10 and at 200 iterations. Each is measured in a new process."""

import multiprocessing
import os
import warnings
from pathlib import Path

import torch
from common import header, parser, row

import recon
from recon.physics import Blur, GaussianNoise, PoissonNoise
from recon.physics.operators.kernels import gaussian


def resident(field: str) -> float:
    return int(Path("/proc/self/status").read_text().partition(field)[2].split()[0]) / 1024


def peak_mebibytes(name: str, iterations: int) -> float:
    warnings.simplefilter("ignore", recon.ConvergenceWarning)
    settings = (
        {"steps": iterations} if name == "unrolled" else {"solver.max_steps": iterations, "solver.tolerance": None}
    )
    model = recon.load(name, **settings)
    physics = Blur(gaussian(2), noise_model=PoissonNoise(0.002) if name == "deq_md" else GaussianNoise(0.01))
    torch.manual_seed(0)
    y = physics(torch.nn.functional.interpolate(torch.rand(2, 1, 16, 16), 64))
    model(y[..., :8, :8], physics).sum().backward()  # loads the libraries' code
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = resident("VmRSS:")
    model(y, physics).square().sum().backward()
    return resident("VmHWM:") - before


if __name__ == "__main__":
    parser(__doc__, data=False).parse_args()
    os.environ["MALLOC_MMAP_THRESHOLD_"] = "16384"  # glibc then gives freed tensors straight back
    header("Method", "10 iterations", "200 iterations")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for method in ("de_prox", "deq_md", "unrolled"):
            row(f"`{method}`", *(f"{pool.apply(peak_mebibytes, (method, n)):.0f} MiB" for n in (10, 200)))
