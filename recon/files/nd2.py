"""Nikon's ND2, through nd2. Each stage position is a series."""

from pathlib import Path

import nd2

from recon.errors import ReconError
from recon.files.metadata import Metadata, stated, voxel_of
from recon.files.picture import Picture, from_instrument
from recon.files.request import Request, require_stored

POSITION = "P"


def read(path: Path, request: Request) -> Picture:
    with nd2.ND2File(path) as file:
        sizes = dict(file.sizes)
        number, notes = request.choose_series([""] * sizes.get(POSITION, 1))
        request.admit([n for axis, n in sizes.items() if axis != POSITION])
        if not file.is_legacy and not file.attributes.compressionType:
            require_stored(path, file.shape, file.dtype.itemsize)
        try:
            pixels = file.asarray(number if POSITION in sizes else None).copy()  # it may be a view of the file
        except ModuleNotFoundError as error:
            raise ReconError('an ND2 this old needs a library. Install it with: pip install "nd2[legacy]"') from error
        channels = getattr(file.metadata, "channels", None) or []
        # Without a calibration it states 1 for each.
        is_calibrated = channels[0].volume.axesCalibrated if channels else (False,) * 3
        steps = {a: step for a, step, known in zip("XYZ", file.voxel_size(), is_calibrated, strict=True) if known}
        periods = [loop.parameters.periodMs for loop in file.experiment if loop.type == "TimeLoop"]
    if (count := sizes.get(nd2.AXIS.RGB, 1)) > 1:  # stored as blue, green and red, which the library hands on
        pixels = pixels[..., [2, 1, 0, 3][:count]]
    names = tuple(channel.channel.name for channel in channels)
    interval = stated(periods[0], 1e-3) if periods else None
    metadata = Metadata(voxel_of(steps), interval, names, others=("the microscope's other settings",))
    return from_instrument(pixels, "".join(axis[0] for axis in sizes), metadata, notes=notes)
