"""From the mirror descent thesis's recipe to ours, one change at a time. It trains each row, and keeps its run."""

import subprocess
import sys
from pathlib import Path
from statistics import fmean

import torch
from common import best_filter, centre, header, image_set, inputs, measure, parser, row

import recon
from recon.evaluation.metrics import psnr
from recon.models.config import build_method
from recon.models.loading import method_config
from recon.physics import BlurFamily, PoissonLevels
from recon.physics.simulation import MeasuredBatch

OUR_SOLVER = (
    "method.step.bound=null method/solver=lbfgs method.training_solver=lbfgs "
    "method.training_solver.max_steps=30 method.training_solver.tolerance=2e-3"
)
OUR_NETWORK = f"experiment=deq_md_icnn {OUR_SOLVER} method/network=unet_energy init=energy optimizer.lr=1e-4"
MODES = ("jacobian_free", "phantom", "implicit_loose", "hessian")
REMEDIES = {
    "": "",
    "_slow_settings": "optimizer.settings_lr=5e-4",
    "_clipped": "optimizer.clip=1e-4",
    "_decayed": "scheduler=trapezoid",
}
# In order, since some start from others.
RUNS = {
    "energy_softplus": "experiment=energy_softplus",
    "energy_icnn": "experiment=energy_icnn",
    "deq_md_softplus": "experiment=deq_md_softplus init={runs}/energy_softplus",
    "deq_md_icnn": "experiment=deq_md_icnn init={runs}/energy_icnn",
    "lbfgs": f"experiment=deq_md_icnn {OUR_SOLVER} init={{runs}}/energy_icnn",
    "unet": OUR_NETWORK,
    **{
        mode + name: f"{OUR_NETWORK} trainer.max_steps=400 method/backward={mode} {keys}"
        for name, keys in REMEDIES.items()
        for mode in MODES
    },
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


def gradients(data: Path) -> None:
    """Of the U-Net row at its start, on 80 validation patches. The exact one is the first."""
    patches = [
        x[..., i : i + 32, j : j + 32] for x in image_set(data, "bsd400")[-20:] for i in (30, 110) for j in (30, 110)
    ]
    cases, found = measure(patches, BlurFamily("random:9"), PoissonLevels((0.005, 0.05))), {}
    header(
        "Mode", "Median norm", "Largest over that", "Cosine with the exact one", "Of the means", "Agreement", "Steps"
    )
    for mode in ("hessian_tight", *MODES):
        keys = {"network": "unet_energy", "solver": "lbfgs", "backward": mode, "step.bound": None}
        config = method_config("deq_md_icnn", None, keys)
        model, rows, steps = build_method(config).eval(), [], []
        model.network.load_state_dict(recon.load("energy").network.state_dict())
        for y, physics, truth in cases:
            result = model.solve(y, physics, record_energy=False)
            parts = torch.autograd.grad(
                (result.image - truth).square().mean(), [*model.network.parameters()], materialize_grads=True
            )
            rows.append(torch.cat([part.flatten() for part in parts]))
            steps += result.backward.steps if result.backward else []
        own, exact = found.setdefault(mode, torch.stack(rows)), found["hessian_tight"]
        norms, cosine = own.norm(dim=1), torch.nn.functional.cosine_similarity
        cosines = cosine(own, exact, eps=1e-30).median(), cosine(own.mean(0), exact.mean(0), dim=0, eps=1e-30)
        agreement = cosine(own, own.sum(0) - own, eps=1e-30).mean()  # of a patch's with the mean of the others'
        row(
            mode,
            f"{norms.median():.1e}",
            *map(float, (norms.max() / norms.median(), *cosines, agreement)),
            round(fmean(steps or [0])),
        )


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--runs", type=Path, default=Path("outputs/ablation"))
    options.add_argument("--rows", nargs="*", choices=RUNS, default=list(RUNS))
    options.add_argument("--gradients", action="store_true", help="only compare the backward modes' gradients")
    args = options.parse_args()
    if args.gradients:
        sys.exit(gradients(args.data))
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
