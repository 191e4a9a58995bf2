"""Adapt a model to your own noisy images, with no clean one."""

from pathlib import Path

import numpy as np
import tifffile
from common import compare, recon, start
from scipy import ndimage
from skimage import color, data, transform

quick = start(__doc__)
rng, side = np.random.default_rng(0), 64 if quick else 256


def scene(image: np.ndarray) -> np.ndarray:
    return transform.resize(color.rgb2gray(image) if image.ndim == 3 else image, (side, side), anti_aliasing=True)


def record(path: Path | str, light: np.ndarray) -> None:
    """A detector whose noise has spikes, which no shipped model has met."""
    spikes = (rng.random(light.shape) < 0.06) * rng.normal(0, 0.4, light.shape)
    tifffile.imwrite(path, np.float32(light + rng.normal(0, 0.03, light.shape) + spikes))


# 1. Stand-ins for your files: a folder of noisy images, and one more that training never sees.
Path("noisy").mkdir()
for name in ("astronaut", "brick", "coffee", "coins", "chelsea", "grass", "moon", "rocket"):
    record(Path("noisy", f"{name}.tif"), scene(getattr(data, name)()))
truth = scene(data.camera())
record("new.tif", truth)

# 2. The shipped model, as it is.
recon("restore new.tif shipped.tif")

# 3. Fine-tuning. It prints its choice of model and loss, and keeps the start unless training beats it.
length = (
    "trainer.max_steps=2 data.batch_size=2 data.patch_size=32 data.val_size=32" if quick else "trainer.max_steps=200"
)
recon(f"train experiment=adapt data.root=noisy {length} output_dir=mine")

# 4. The run folder is the checkpoint.
recon("restore new.tif adapted.tif checkpoint=mine")

noisy = tifffile.imread("new.tif")
images = {"input": noisy, "median filter": ndimage.median_filter(noisy, 3)}
compare(images | {name: tifffile.imread(f"{name}.tif") for name in ("shipped", "adapted")}, truth, "adapt.png")
