"""`physics.learn` both ways: calibrate a PSF's width on measured pairs, and design an MRI mask in simulation.

The network is held still here, to be quick. By default it trains too. It takes two minutes, or as many
steps as its argument says, and draws a picture.
"""

import csv
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage
from skimage import data

import recon
from recon.cli import main

STEPS = int(sys.argv[1]) if sys.argv[1:] else 150
folder, rng = Path("outputs/learned_physics"), np.random.default_rng(0)
sharp = np.stack([data.camera()[::2, ::2], data.astronaut()[::2, ::2, 1], data.brick()[::2, ::2]]) / 255
(folder / "pairs").mkdir(parents=True, exist_ok=True)
np.save(folder / "pairs/sharp.npy", np.float32(sharp[:, None]))
np.save(
    folder / "pairs/blurred.npy", np.float32(rng.normal(ndimage.gaussian_filter(sharp, (0, 1.8, 1.8)), 0.01)[:, None])
)

common = f"""train experiment=general init=general optimizer.lr=0 optimizer.matrix_lr=0 optimizer.settings_lr=0
    optimizer.physics_lr=0.02 optimizer.warmup_steps=1 optimizer.clip=1 data.batch_size=2 data.patch_size=32
    data.val_size=64 data.steps_per_epoch={STEPS} trainer.max_steps={STEPS} trainer.log_every_n_steps=1
    trainer.precision=32 noise=gaussian noise.sigma=0.01"""
# The true σ is 1.8, and the stated one 1.2.
width = f"""data=measured data.root={folder}/pairs/blurred.npy data.truth={folder}/pairs/sharp.npy physics=blur
    physics.kernel=gaussian:1.2 physics.boundary=unknown physics.learn=[width] output_dir={folder}/width"""
mask = f"data=photographs physics=mri physics.learn=[mask] validate_first=true output_dir={folder}/mask"
for keys in (width, mask):
    if main(f"{common} {keys}".split()):
        sys.exit(1)

learned = {name: recon.load(folder / name).learned_physics[name] for name in ("width", "mask")}
print(
    f"σ is {1.2 * learned['width']:.2f} pixels. The middle eighth of k-space has {learned['mask'][56:72].mean():.0%} "
    f"sampled."
)
with (folder / "width/metrics.csv").open() as log:
    widths = [1.2 * float(row["physics/width"]) for row in csv.DictReader(log) if row["physics/width"]]
figure = Figure((8, 2.8), layout="constrained")
left, right = figure.subplots(1, 2)
left.plot(widths)
left.axhline(1.8, color="0.5", linestyle=":")
left.set(title="A PSF's σ, and the true one", xlabel="step", ylabel="pixels")
right.plot(np.linspace(-0.5, 0.5, len(learned["mask"])), learned["mask"])
right.axhline(0.25, color="0.5", linestyle=":")
right.set(title="A line's chance, and the start", xlabel="cycles a pixel", ylim=(0, 1))
figure.savefig("learned_physics.png")
