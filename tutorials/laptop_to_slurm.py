"""Take a run from a laptop to a Slurm sweep."""

from pathlib import Path

from common import recon, start

quick = start(__doc__)
steps = 1 if quick else 100

# 1. Your experiment is one short file, which changes a shipped one.
Path("configs/experiment").mkdir(parents=True)
Path("configs/experiment/mine.yaml").write_text(f"""\
# @package _global_
defaults: [denoiser, _self_]

method: {{network: {{widths: [16, 32]}}}}
optimizer: {{total_steps: {2 * steps}, warmup_steps: 10}}
data: {{batch_size: 4, patch_size: 32, val_size: 64, steps_per_epoch: {steps}}}
trainer: {{max_steps: {2 * steps}, enable_progress_bar: false}}
""")
train = "train --config-dir configs experiment=mine"

# 2. One run, stopped half way. The same folder then goes on from there, as a requeued job would.
recon(f"{train} trainer.max_steps={steps} output_dir=first")
recon(f"{train} output_dir=first")

# 3. A sweep. `cluster=local` sends its jobs the way that Slurm's go, but to this machine.
sweep = f"{train} -m optimizer.matrix_lr=1e-3,1e-2"
recon(f"{sweep} output_dir=sweep" if quick else f"{sweep} seed=0,1 cluster=local output_dir=sweep")
recon("compare sweep")

# 4. On a cluster's login node, only the last keys change.
print(f"\nOn Slurm:\n$ recon {sweep} seed=0,1 trainer=gpu cluster=slurm cluster.partition=gpu output_dir=slurm_sweep")
