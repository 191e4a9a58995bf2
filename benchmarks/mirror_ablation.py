"""From the mirror descent thesis's recipe to ours, one change at a time. It trains each row, and keeps its run."""

import subprocess
import sys
from pathlib import Path
from statistics import fmean

import torch
from common import best_filter, centre, header, image_set, inputs, measure, parser, row

import recon
from recon.evaluation.metrics import psnr
from recon.physics import BlurFamily, PoissonLevels
from recon.physics.simulation import MeasuredBatch

OUR_SOLVER = (
    "method.step.bound=null method/solver=lbfgs method.training_solver=lbfgs "
    "method.training_solver.max_steps=30 method.training_solver.tolerance=2e-3"
)
OUR_NETWORK = f"experiment=deq_md_icnn {OUR_SOLVER} method/network=unet_energy init=energy optimizer.lr=1e-4"
TIMED = f"{OUR_NETWORK} trainer.max_steps=100000 trainer.max_time=00:00:02:30"
# In order, since some start from others.
RUNS = {
    "energy_softplus": "experiment=energy_softplus",
    "energy_icnn": "experiment=energy_icnn",
    "deq_md_softplus": "experiment=deq_md_softplus init={runs}/energy_softplus",
    "deq_md_icnn": "experiment=deq_md_icnn init={runs}/energy_icnn",
    "lbfgs": f"experiment=deq_md_icnn {OUR_SOLVER} init={{runs}}/energy_icnn",
    "unet": OUR_NETWORK,
    **{mode: f"{TIMED} method/backward={mode}" for mode in ("jacobian_free", "phantom", "implicit_loose", "hessian")},
}


def trained(name: str, runs: Path, data: Path) -> Path:
    if not (runs / name / "checkpoints/best.ckpt").exists():
        words = [word.format(runs=runs) for word in RUNS[name].split()]
        places = ["data=folder", f"data.root={data / 'bsd400'}", f"output_dir={runs / name}"]
        subprocess.run([sys.executable, "-m", "recon", "train", *words, *places], check=True, stdout=sys.stderr)
    return runs / name


@torch.no_grad()
def report(name: str, source: str | Path, steps: object, cases: list[MeasuredBatch]) -> None:
    results = [recon.load(source).solve(m.y, m.physics, record_energy=False) for m in cases]
    quality = fmean(float(psnr(result.image, m.truth)) for result, m in zip(results, cases, strict=True))
    evaluations, short = fmean(r.evaluations[0] for r in results), sum(not r.converged for r in results)
    row(name, steps, quality, round(evaluations), short)


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--runs", type=Path, default=Path("outputs/ablation"))
    options.add_argument("--rows", nargs="*", choices=RUNS, default=list(RUNS))
    args = options.parse_args()
    images = [centre(x, 128) for x in image_set(args.data, "set7")]
    cases = measure(images, BlurFamily("gaussian:1.2"), PoissonLevels(1 / 40))
    header("Run", "Training steps", "PSNR", "Evaluations", "Unconverged")
    row("Input", "", inputs(cases), "", "")
    row("Gaussian filter, best width", "", best_filter(cases), "", "")
    for shipped in ("tv", "deq_md"):
        report(f"`{shipped}`", shipped, "", cases)
    for name in args.rows:
        last = trained(name, args.runs, args.data) / "checkpoints/last.ckpt"
        if not name.startswith("energy"):
            report(name, last, torch.load(last, weights_only=True)["global_step"], cases)
