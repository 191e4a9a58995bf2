"""The kernel or mask that a checkpoint holds, read as `FILE:physics.kernel`."""

from pathlib import Path
from typing import Any

import numpy as np
import torch

from recon.errors import ReconError
from recon.files.metadata import Metadata, voxel_of
from recon.files.picture import Picture
from recon.files.request import Request


def as_held(picture: Picture) -> dict[str, Any]:
    pixels = torch.from_numpy(np.array(picture.pixels, order="C"))
    return {"pixels": pixels, "axes": picture.axes, "voxel": dict(picture.metadata.voxel)}


def read(path: Path, request: Request) -> Picture:
    content = torch.load(path, map_location="cpu", weights_only=True)
    group, _, name = (request.key or "").partition(".")
    if request.key not in content.get("arrays", ()):
        if named := content.get("config", {}).get(group, {}).get(name):
            raise ReconError(
                f"its config names the file {str(named)[:80]!r}, which is not read for it. Give {request.key}=FILE, "
                "or if you trust its source, pass trust=true."
            )
        raise ReconError("it is a checkpoint, and no image. Give it as checkpoint=.")
    entry = content["arrays"][request.key]
    request.admit(entry["pixels"].shape)
    return Picture(entry["pixels"].numpy(), entry["axes"], metadata=Metadata(voxel_of(entry["voxel"])))
