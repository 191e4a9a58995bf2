"""`recon demo`: Poisson deblurring of a photograph, by the main method and its baselines."""

import time
from pathlib import Path

from recon.errors import ReconError

KERNEL, PHOTONS = "shake:15", 60
METHODS = ("richardson_lucy", "tv", "deq_md")


def main(words: list[str]) -> None:
    if len(words) > 1 or not all(word.startswith("output_dir=") for word in words):
        raise ReconError("The demo takes one key at most: recon demo [output_dir=DIR]")
    import torch
    from skimage import data
    from torch.nn import functional

    from recon.evaluation.metrics import psnr, ssim
    from recon.evaluation.scores import as_bytes
    from recon.files import write_picture
    from recon.loading import load
    from recon.physics import BlurFamily, PoissonLevels
    from recon.physics.simulation import Simulator
    from recon.restoration.preview import side_by_side

    image = functional.avg_pool2d(torch.from_numpy(data.camera())[None, None] / 255, 2)
    y, physics, truth = Simulator(BlurFamily(KERNEL), PoissonLevels(1 / PHOTONS))(image, [0])
    print(f"A 256×256 photograph, with camera shake and {PHOTONS} photons at white.\n")
    print(f"{'method':17}{'PSNR':>7}{'SSIM':>7}{'steps':>7}{'seconds':>9}")
    print(f"{'measurement':17}{psnr(y, truth).item():7.2f}{ssim(y, truth)[0]:7.3f}")
    panels = {f"measurement, {psnr(y, truth).item():.1f} dB": as_bytes(y[0])}
    for name in METHODS:
        model, started = load(name), time.perf_counter()
        with torch.no_grad():
            result = model.solve(y, physics, record_energy=False)
        seconds, quality = time.perf_counter() - started, psnr(result.image, truth).item()
        print(
            f"{name:17}{quality:7.2f}{ssim(result.image, truth)[0]:7.3f}"
            f"{result.steps[0]:7}{seconds:9.1f} {result.message}"
        )
        panels[f"{name}, {quality:.1f} dB"] = as_bytes(result.image[0])
    path = Path(words[0].partition("=")[2] if words else "recon-demo").expanduser() / "demo.png"
    write_picture(path, side_by_side(panels))
    print(f"\nPicture: {path}")
