"""Blur's AᵀA and `prox_l2` at 256², beside deepinv's and a bare pair of real FFTs."""

import time
from statistics import median

import torch
from common import header, parser, row
from deepinv.physics import BlurFFT

from recon.physics import Blur, load_kernel

if __name__ == "__main__":
    parser(__doc__, data=False).parse_args()
    torch.manual_seed(0)
    x, y, kernel = torch.rand(1, 1, 256, 256), torch.rand(1, 1, 256, 256), load_kernel("shake:17").weights
    ours, peer = Blur(kernel), BlurFFT(x.shape[1:], torch.tensor(kernel, dtype=torch.float32)[None, None])
    gammas = iter(torch.linspace(1, 2, 10_000).tolist())
    changing = Blur(kernel)
    work = {
        "Bare FFT pair": lambda: torch.fft.irfft2(torch.fft.rfft2(x), x.shape[2:]),
        "AᵀA": lambda: ours.A_adjoint_A(x),
        "AᵀA, deepinv": lambda: peer.A_adjoint_A(x),
        "`prox_l2`": lambda: ours.prox_l2(x, y, 2.0),
        "`prox_l2`, with a new γ each call": lambda: changing.prox_l2(x, y, next(gammas)),
        "`prox_l2`, deepinv": lambda: peer.prox_l2(x, y, 2.0),
    }
    for name in ("AᵀA", "`prox_l2`"):
        torch.testing.assert_close(work[name](), work[f"{name}, deepinv"](), atol=1e-5, rtol=0)
    times: dict[str, list[float]] = {name: [] for name in work}
    for _ in range(60):  # in turns, so that a change in the machine's speed reaches all alike
        for name, call in work.items():
            for _ in range(20):
                started = time.perf_counter()
                call()
                times[name].append(time.perf_counter() - started)
    header("Work", "Milliseconds", "Against the bare pair")
    for name, values in times.items():
        row(name, f"{1000 * median(values):.3f}", f"{median(values) / median(times['Bare FFT pair']):.2f}×")
