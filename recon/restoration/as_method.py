"""All that `recon restore` does, as a method that `recon evaluate` can score."""

from collections import defaultdict

import numpy as np
import torch
from deepinv.physics import LinearPhysics
from torch import Tensor

from recon.errors import ReconError
from recon.files import Picture
from recon.measurement.instruments import instrument_for
from recon.methods import Method, Result
from recon.physics import Fidelity
from recon.physics.operators.base import widened
from recon.physics.operators.operator import Operator
from recon.restoration.catalogue import DEFAULT
from recon.restoration.restorer import Restorer
from recon.solvers import Status


class AsRestored(Method):
    """Gives each sample to a `Restorer` as the file that it was, or would be: `y` times `peak_value`, in `dtype`."""

    def __init__(self, restorer: Restorer, peak_value: float = 1.0, dtype: np.dtype | None = None) -> None:
        super().__init__()
        self.restorer, self.peak_value, self.dtype = restorer, peak_value, dtype or np.dtype(np.float32)

    def solve(
        self,
        y: Tensor,
        physics: LinearPhysics,
        *,
        record_energy: bool = True,
        init: Tensor | None = None,
        callback: object = None,
    ) -> Result:
        if init is not None or callback is not None:
            raise ReconError("method=auto takes neither init nor callback. Leave them out.")
        operator, records = Operator(physics, len(y)), []
        arrays = defaultdict[str, list[np.ndarray]](list)
        for i, sample in enumerate(operator.masked(y).double().cpu().numpy() * self.peak_value):
            if not (instrument := instrument_for(operator.take_samples(torch.tensor([i])).physics)).is_image:
                raise ReconError(
                    "method=auto is scored on blur, masks and downsampling. "
                    f"For this physics `restore` uses method={DEFAULT}."
                )
            pixels, is_grey = (
                (sample if self.dtype.kind == "f" else np.rint(sample)).astype(self.dtype),
                len(sample) == 1,
            )
            picture = (
                Picture(pixels[0], "ZYX"[1 - pixels.ndim :]) if is_grey else Picture(pixels.transpose(1, 2, 0), "YXS")
            )
            restored = self.restorer.with_settings(instrument=instrument)(picture)
            for name, values in [("image", restored.picture.pixels), *restored.maps.items()]:
                if name in ("image", "uncertainty"):
                    arrays[name].append((values[None] if is_grey else values.transpose(2, 0, 1)) / self.peak_value)
            records.append(restored.record)
        maps = {name: torch.from_numpy(np.stack(parts)).to(y) for name, parts in arrays.items()}
        result = Result.direct(image := maps.pop("image"))
        result.maps = maps
        result.status = [Status.FINISHED if record["converged"] else Status.MAX_STEPS for record in records]
        result.steps = [max(part["steps"] for part in record.get("channels", [record])) for record in records]
        result.scene = widened(image, operator.first_guess(y))
        return result

    def reconstruct(self, fidelity: Fidelity, record_energy: bool) -> Result:
        return self.solve(fidelity.y, fidelity.operator.physics)
