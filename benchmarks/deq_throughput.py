"""Images a second for `deq`, and for its very map under deepinv's and torchdeq's loops.

Each takes the same cycles from the same start, and in training one more for a Jacobian-free gradient.
All run in float32, without TF32.
"""

import warnings
from collections.abc import Callable

import torch
import torchdeq
from common import header, parser, row, seconds
from deepinv.optim import BaseOptim, ZeroFidelity, ZeroPrior
from deepinv.optim.optim_iterators import OptimIterator
from deepinv.optim.optimizers import DEQConfig
from skimage import data
from torch import Tensor

import recon
from recon.physics import Blur, GaussianNoise, load_kernel
from recon.solvers import Picard
from recon.solvers.precision import without_tf32

CYCLES = 3


class Cycle(OptimIterator):
    def __init__(self, f: Callable[[Tensor], Tensor]) -> None:
        super().__init__()
        self.f = f

    def forward(self, state: dict, *_: object, **__: object) -> dict:
        return {"est": (self.f(state["est"][0]),) * 2, "cost": None}


@without_tf32()
def main() -> None:
    options = parser(__doc__, data=False)
    options.add_argument("--device", default="cuda")
    options.add_argument("--batch", type=int, default=16)
    options.add_argument("--side", type=int, default=128)
    args = options.parse_args()
    warnings.filterwarnings("ignore", module="deepinv")
    truth = (
        torch.tensor(data.camera()[: args.side, : args.side] / 255)
        .float()
        .expand(args.batch, 1, -1, -1)
        .to(args.device)
    )
    physics = Blur(load_kernel("gaussian:1.2").weights, noise_model=GaussianNoise(0.02)).to(args.device)
    y, model = physics(truth), recon.load("deq", solver=Picard(CYCLES, None)).to(args.device)

    def by_deepinv() -> Tensor:
        mode = DEQConfig(jacobian_free=True) if torch.is_grad_enabled() else None
        parts = {"data_fidelity": ZeroFidelity(), "prior": ZeroPrior(), "custom_init": lambda *_: {"est": (y, y)}}
        return BaseOptim(Cycle(mapping()), **parts, max_iter=CYCLES, DEQ=mode, trainable_params=[])(y, physics)

    def by_torchdeq() -> Tensor:
        layer = torchdeq.get_deq(f_solver="simple_fixed_point_iter", f_max_iter=CYCLES, f_tol=0, grad=[1])
        return layer.train(torch.is_grad_enabled())(mapping(), y)[0][-1]

    def mapping() -> Callable[[Tensor], Tensor]:
        """Neither library has the map, so it is ours, for one step with a graph and one without."""
        with torch.no_grad():
            plain = model.map(y, physics)
        traced = model.map(y, physics) if torch.is_grad_enabled() else plain
        return lambda x: (traced if torch.is_grad_enabled() else plain)(x)

    def rate(solve: Callable[[], Tensor], trains: bool) -> float:
        def once() -> None:
            with torch.set_grad_enabled(trains):
                loss = (solve() - truth).square().mean()
            if trains:
                loss.backward()
            loss.item()  # waits for the device

        return args.batch / seconds(once)

    name = torch.cuda.get_device_name() if y.is_cuda else "CPU"
    header(f"{name}, {args.batch} × {args.side}²", "Solving, images/s", "Training, images/s", "Distance from ours")
    loops = {"`recon`": lambda: model(y, physics, init=y), "deepinv": by_deepinv, "torchdeq": by_torchdeq}
    with torch.no_grad():
        results = {name: solve() for name, solve in loops.items()}
    for name, solve in loops.items():
        row(name, rate(solve, False), rate(solve, True), f"{(results[name] - results['`recon`']).abs().max():.0e}")


if __name__ == "__main__":
    main()
