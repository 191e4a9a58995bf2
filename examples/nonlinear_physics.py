"""The shipped `deq` on two operators that are not linear, beside each one's naive inverse. It draws a picture."""

import torch
from deepinv.physics import LinearPhysics, PhaseRetrieval
from matplotlib.figure import Figure
from skimage import data, transform
from torch import Tensor

import recon
from recon.evaluation import psnr
from recon.physics import Blur, GaussianNoise, PoissonNoise, load_kernel

SIDE = 96


class CodedDiffraction(LinearPhysics):
    """The far field behind each of four random phase plates."""

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("plates", torch.exp(2j * torch.pi * torch.rand(4, SIDE, SIDE)))

    def A(self, x: Tensor) -> Tensor:
        return torch.fft.fft2(self.plates * x, norm="ortho")

    def A_adjoint(self, y: Tensor) -> Tensor:
        return (self.plates.conj() * torch.fft.ifft2(y, norm="ortho")).sum(1, keepdim=True)


torch.manual_seed(0)
torch.set_grad_enabled(False)
truth = torch.tensor(transform.resize(data.camera(), (SIDE, SIDE), anti_aliasing=True)).float()[None, None]
model = recon.load("deq")

saturating = Blur(load_kernel("gaussian:1.2").weights, noise_model=GaussianNoise(0.01))
saturating.sensor_model = lambda light: torch.tanh(2 * light)
y = saturating(truth)
rows = {"A saturating sensor": {"the curve inverted": y.atanh() / 2, "deq": model(y, saturating)}}

intensities = PhaseRetrieval(CodedDiffraction(), noise_model=PoissonNoise(0.005))
y = intensities(truth + 0j)
spectral = recon.load("pseudo_inverse")(y, intensities)
rows["Phase retrieval"] = {"the spectral start": spectral.abs(), "deq": model(y, intensities, init=spectral).abs()}

figure = Figure((7.5, 5.6), layout="constrained")
for part, (name, images) in zip(figure.subfigures(2), rows.items(), strict=True):
    titles = [f"{caption}, {float(psnr(image, truth)):.1f} dB" for caption, image in images.items()]
    print(f"{name}: {'; '.join(titles)}")
    part.suptitle(name)
    for axes, title, image in zip(part.subplots(1, 3), [*titles, "truth"], [*images.values(), truth], strict=True):
        axes.imshow(image[0, 0], cmap="gray", vmin=0, vmax=1)
        axes.set_title(title, size=10)
        axes.axis("off")
figure.savefig("nonlinear_physics.png")
torch.set_grad_enabled(True)
