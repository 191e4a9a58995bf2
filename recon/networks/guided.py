"""U-Nets for the layers of an unrolled method, which are shown what the data step did."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from torch import Tensor
from torch.nn import functional

from recon.errors import require_number
from recon.networks.colour import ColourUNet, Input, opponent, zero_layer
from recon.networks.planes import as_planes, cropped
from recon.networks.unet import LEAST_NOISE
from recon.physics.fidelity.base import SIGNATURE

MOST_CALLS = 12  # that have settings of their own
HALVED_NOISE = 0.6  # what is left of σ in the mean of four pixels, whose errors are somewhat alike


class Guide(NamedTuple):
    """What a layer knows beside its image. The first two have the image's shape."""

    move: Tensor  # that the data step made
    coverage: Tensor  # from 0 where the operator does not see a pixel, to 1
    signature: Tensor  # of the operator and the noise, (batch, 3)


@dataclass(frozen=True)
class Memory:
    """No tuple, since its size changes between calls, and solvers mix the tuples of different steps."""

    features: Tensor | None = None  # the last call's, as (batch, plane, feature, height, width)
    calls: int = 0


class _Guided(ColourUNet):
    def __init__(self, widths: Sequence[int], blocks: int) -> None:
        super().__init__(widths, blocks)
        self.added["guide"] = zero_layer(2 + SIGNATURE, widths[0])
        self.added["colour_guide"] = zero_layer(4, widths[0])
        self.added["memory"] = zero_layer(widths[0], widths[0], 1)

    def _inputs(self, guide: Guide, sigma: Tensor) -> list[Input]:
        move, coverage = _in_noise_units(opponent(guide.move), sigma), opponent(guide.coverage)
        signature = guide.signature[:, :, None, None].expand(-1, -1, *move.shape[2:])
        inputs = [self._input("guide", move[:, :1], 1 - coverage[:, :1], signature)]
        return inputs + [self._input("colour_guide", move[:, 1:], coverage[:, 1:])] * (move.shape[1] == 3)


class _Coarse(_Guided):
    """Works at half the resolution, and so at a quarter of the cost. Of the finer detail it keeps a learned share."""

    def __init__(self, widths: Sequence[int], blocks: int) -> None:
        super().__init__(widths, blocks)
        self.added["fine_head"], self.added["fine_tail"] = zero_layer(12, widths[0]), zero_layer(widths[0], 8)

    def guided_noise(self, x: Tensor, sigma: Tensor, guide: Guide, features: Tensor | None) -> tuple[Tensor, Tensor]:
        height, width = x.shape[-2:]
        x, move, coverage = (_even(part) for part in (x, guide.move, guide.coverage))
        sigma = _even(sigma) if sigma[0].numel() > 1 else sigma
        half, half_sigma = _halved(x), HALVED_NOISE * _halved(sigma)
        fine = x - _doubled(half)
        planes = [_in_noise_units(part.mean(1, keepdim=True), sigma) for part in (fine, move)]
        planes = [functional.pixel_unshuffle(part, 2) for part in (*planes, 1 - coverage.mean(1, keepdim=True))]
        inputs = self._inputs(Guide(_halved(move), _halved(coverage), guide.signature), half_sigma)
        start = None if features is None else self.added["memory"](features)
        noise, features = self._noise_and_features(
            half, half_sigma, [*inputs, self._input("fine_head", *planes)], start
        )
        tail = self.added["fine_tail"](features)[..., : half.shape[-2], : half.shape[-1]].to(x.dtype).contiguous()
        share, rest = functional.pixel_shuffle(tail, 2).chunk(2, dim=1)
        return (_doubled(noise) + (share + 1).sigmoid() * fine + sigma * rest)[..., :height, :width], features


class GuidedUNet(_Guided):
    """A denoiser of grey or RGB images that takes a `Guide`, and keeps its features from one call to the next.

    The first calls, which remove strong noise, go to a second U-Net at half the resolution. Any other number of
    channels is taken for so many grey images. Both U-Nets can start from a grey `UNet`'s weights.

    Args:
        widths: The channels at each level of the U-Nets.
        blocks: Residual blocks at each level, on the way down and on the way up.
        coarse_calls: How many calls are made at half the resolution.
        volumes: Whether it has a second set of weights, for the planes of volumes that are blurred in depth. Those
            start as a copy of the first, and serve once they have been trained.
    """

    def __init__(
        self, widths: Sequence[int] = (32, 64, 96), blocks: int = 1, coarse_calls: int = 4, volumes: bool = False
    ) -> None:
        super().__init__(widths, blocks)
        self.coarse_calls = require_number("coarse_calls", coarse_calls, zero=True)
        self.added["coarse_memory"] = zero_layer(widths[0], widths[0], 1)
        self.added["coarse"] = _Coarse(widths, blocks)
        self.register_load_state_dict_pre_hook(partial(_start_as_copy, "coarse"))
        if volumes:
            self.added["volumes"] = ForVolumes(widths, blocks, coarse_calls)
            self.register_load_state_dict_pre_hook(partial(_start_as_copy, "volumes"))

    def guided(self, x: Tensor, sigma: Tensor, guide: Guide, memory: Memory) -> tuple[Tensor, Memory]:
        """The denoised image, and the memory for the next call.

        Args:
            x: Images, as (batch, channel, height, width).
            sigma: The noise level, as (batch, 1, height or 1, width or 1).
            guide: What the data step did.
            memory: What the last call gave.
        """
        dtype = self.head.weight.dtype
        image, level = as_planes(x.to(dtype), sigma.to(dtype), 3 if x.shape[1] == 3 else 1)
        signature = guide.signature.to(dtype).repeat_interleave(len(image) // len(x), dim=0)
        guide = Guide(
            guide.move.to(dtype).reshape(image.shape), guide.coverage.to(dtype).reshape(image.shape), signature
        )
        features = None if memory.features is None else memory.features.flatten(0, 1)
        if memory.calls < self.coarse_calls:
            coarse = self.added["coarse"]
            assert isinstance(coarse, _Coarse)
            noise, features = coarse.guided_noise(image, level, guide, features)
        else:
            start = None if features is None else self._recalled(features, memory.calls, x.shape[-2:])
            noise, features = self._noise_and_features(image, level, self._inputs(guide, level), start)
        return x - noise.reshape(x.shape), Memory(features.unflatten(0, (len(x), -1)), memory.calls + 1)

    def _recalled(self, features: Tensor, calls: int, shape: Sequence[int]) -> Tensor:
        if calls > self.coarse_calls:
            return self.added["memory"](features)
        height, width = (n + -n % self.multiple for n in shape)
        return functional.interpolate(self.added["coarse_memory"](features), scale_factor=2)[..., :height, :width]


class ForVolumes(GuidedUNet):
    """It also says how far each pixel of its planes should count, beside those of the two other families."""

    def __init__(self, widths: Sequence[int], blocks: int, coarse_calls: int) -> None:
        super().__init__(widths, blocks, coarse_calls)
        self.added["share"], self.added["coarse_share"] = zero_layer(widths[0], 2), zero_layer(widths[0], 2)
        self.added["boldness"] = zero_layer(1, MOST_CALLS, 1)

    @property
    def is_usable(self) -> bool:
        """Training on images alone leaves it as it began."""
        return self.training or bool(self.added["boldness"].get_parameter("weight").any())

    def boldness(self, memory: Memory) -> Tensor:
        """A factor on the data step that comes next."""
        return (4 * self.added["boldness"].get_parameter("weight").flatten()[min(memory.calls, MOST_CALLS - 1)]).exp()

    def share(self, memory: Memory, like: Tensor, *, cuts_depth: bool) -> Tensor:
        """For the planes `like`, of the call that left `memory`."""
        assert memory.features is not None
        is_coarse = memory.calls <= self.coarse_calls
        both = self.added["coarse_share" if is_coarse else "share"](memory.features.flatten(0, 1)).to(like.dtype)
        logarithm = both.narrow(1, int(cuts_depth), 1)
        logarithm = cropped(_doubled(logarithm) if is_coarse else logarithm, like.shape[2:])
        return (4 * (logarithm / 4).tanh()).exp().reshape(len(like), -1, *like.shape[2:]).expand_as(like)


def _start_as_copy(part: str, _: GuidedUNet, weights: dict[str, Tensor], prefix: str, *__: object) -> None:
    added = f"{prefix}added.{part}."
    if not any(name.startswith(added) for name in weights):
        weights.update({added + name.removeprefix(prefix): w for name, w in weights.items() if name.startswith(prefix)})


def _in_noise_units(x: Tensor, sigma: Tensor) -> Tensor:
    """Softly bounded, for a star."""
    x = x * (sigma**2 + LEAST_NOISE**2).rsqrt()
    return x * (1 + x**2 / 16).rsqrt()


def _even(x: Tensor) -> Tensor:
    rows, columns = (n % 2 for n in x.shape[-2:])
    return functional.pad(x, (0, columns, 0, rows), mode="replicate") if rows or columns else x


def _halved(x: Tensor) -> Tensor:
    return functional.avg_pool2d(x, 2, ceil_mode=True)


def _doubled(x: Tensor) -> Tensor:
    return functional.interpolate(x, scale_factor=2, mode="bilinear")
