"""JPEG, through Pillow."""

from pathlib import Path
from typing import Any

import numpy as np
from PIL import ExifTags, Image, JpegImagePlugin

from recon.errors import ReconError
from recon.files.picture import Picture, Request, upright


def read(path: Path, request: Request) -> Picture:
    # Not Image.open, whose own size limit would overrule ours.
    with JpegImagePlugin.JpegImageFile(path) as image:
        grey = image.mode == "L"
        request.admit((image.height, image.width) if grey else (image.height, image.width, 3))
        kept = ("dpi",) if image.mode == "CMYK" else ("dpi", "icc_profile")
        header: dict[str, Any] = {"jpeg": {name: image.info[name] for name in kept if name in image.info}}
        if camera := image.getexif().get(ExifTags.Base.Model) or image.getexif().get(ExifTags.Base.Make):
            header["camera"] = str(camera)
        picture = Picture(np.asarray(image.convert("L" if grey else "RGB")), "YX" if grey else "YXS", header=header)
        return upright(picture, image.getexif().get(ExifTags.Base.Orientation, 1))


def write(path: Path, picture: Picture) -> None:
    if picture.alpha is not None:
        raise ReconError("JPEG cannot hold transparency. Write a .png or .tif.")
    image = Image.fromarray(picture.flat_image("JPEG", ("uint8",)))
    image.save(path, "JPEG", quality=100, subsampling=0, **picture.header.get("jpeg", {}))
