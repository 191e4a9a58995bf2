"""What the gallery's scripts share: a photograph to work on, and a row of pictures."""

import numpy as np
import torch
from matplotlib.figure import Figure
from skimage import data


def portrait(side=112):
    """A grey photograph with values from 0 to 1, as a tensor of (batch, channel, height, width)."""
    grey = data.astronaut()[16:240:2, 116:340:2].mean(2) / 255
    return torch.tensor(grey[:side, :side]).float()[None, None]


def show(file, truth, images, more=None):
    """Draw the truth and some images side by side, and print the PSNR of each. `more` are drawn on their own scales."""
    truth, panels = _array(truth), []
    for name, image in images.items():
        error = np.mean((_array(image).clip(0, truth.max()) - truth) ** 2)
        panels.append((f"{name}: {10 * np.log10(truth.max() ** 2 / error):.1f} dB", _array(image), (0, truth.max())))
        print(panels[-1][0])
    others = [(name, _array(image), (None, None)) for name, image in (more or {}).items()]
    panels = [("truth", truth, (0, truth.max())), *panels, *others]
    figure = Figure(figsize=(1.9 * len(panels), 2.15), layout="constrained")
    for axes, (title, image, (low, high)) in zip(figure.subplots(1, len(panels)), panels, strict=True):
        axes.imshow(image[len(image) // 2] if image.ndim == 3 else image, cmap="gray", vmin=low, vmax=high)
        axes.set_title(title, fontsize=9)
        axes.axis("off")
    figure.savefig(file, dpi=100, pil_kwargs={"quality": 88})


def _array(image):
    return torch.as_tensor(image).detach().double().squeeze().numpy()
