"""What a TIFF says of its pixels, in the ways of ImageJ, OME, Zeiss's LSM, MetaMorph's STK and cameras."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from recon.errors import ReconError
from recon.files import geotiff, ome
from recon.files.exif import block_of_tiff
from recon.files.metadata import MICROMETRES, SECONDS, Metadata, fill_value, from_density, stated, voxel_of
from recon.files.request import listed

IMAGEJ_LAYOUT = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack")  # rewritten from the shape
UNITS_AN_INCH = {2: 1.0, 3: 2.54}
FILTERS = "RGBCMYW"
SETTINGS = ("the microscope's other settings",)
BLACK_CELL, BLACK, SATURATED = 50713, 50714, 50717  # DNG's tags
# The tags that are read, or that only say how the pixels are stored or which program stored them.
# fmt: off
UNDERSTOOD = {
    *range(254, 268), *range(270, 285), *range(290, 302), 305, 306, *range(315, 342), 347, *range(512, 533),
    32997, 32998, 33421, 33422, 33432, 34665, 34675, 34853, 42113, 50706, 50707, 50838, 50839,
}
# fmt: on


def described(
    path: Path, file: tifffile.TiffFile, page: Any, number: int, xml: str | None
) -> tuple[dict[str, Any], Metadata]:
    """The header for writing a TIFF again, and the metadata. `number` is that of the series."""
    options: dict[str, Any] = {"bigtiff": file.is_bigtiff}
    header: dict[str, Any] = {"tiff": options}
    metadata = Metadata()
    if "XResolution" in page.tags and all(page.resolution) and not (file.is_lsm or file.is_stk):
        across, down = page.resolution[:: -1 if page.tags.valueof("Orientation", 1) >= 5 else 1]
        unit = int(page.resolutionunit) if page.resolutionunit in (1, 2, 3, 4, 5) else 1
        options |= {"resolution": (across, down), "resolutionunit": unit}
        metadata = Metadata(**from_density(across * UNITS_AN_INCH.get(unit, 0), down * UNITS_AN_INCH.get(unit, 0)))
    if xml and file.series[number].kind == "ome":
        header["ome"], metadata = ome.described(xml, number)
    elif file.is_micromanager and "Summary" in (file.micromanager_metadata or {}):
        metadata = _of_micromanager((file.micromanager_metadata or {})["Summary"], metadata)
    elif file.is_lsm:
        metadata = _of_lsm(file.lsm_metadata or {})
    elif file.is_stk:
        metadata = _of_stk(file.stk_metadata or {})
    elif file.is_imagej:
        header["imagej"] = {k: v for k, v in (file.imagej_metadata or {}).items() if k not in IMAGEJ_LAYOUT}
        has_depth = not set(file.series[number].axes).isdisjoint("ZI")
        metadata = _of_imagej(header["imagej"], options.get("resolution", ()), metadata, has_depth)
    elif file.shaped_metadata:
        own = file.shaped_metadata[number]
        header["described"] = {k: v for k, v in own.items() if k not in ("shape", "axes", "truncated")}
    # A scientific camera names itself too, but writes no EXIF, and its values are linear.
    if page.photometric == PHOTOMETRIC.RGB and "ExifTag" in page.tags and "Model" in page.tags:
        header["camera"] = str(page.tags.valueof("Model"))
    placing, black = geotiff.read(page), _black(page)
    if placing and page.tags.valueof("Orientation", 1) == 1:
        header["geotiff"] = placing
    read = {*UNDERSTOOD, *placing, SATURATED, *(BLACK_CELL, BLACK) * bool(black)}
    unread = [tag.name for tag in page.tags if tag.code not in read and metadata.others != SETTINGS]
    is_structured = file.is_ome or file.is_imagej or file.is_shaped or metadata.others == SETTINGS
    others = {
        "the georeferencing": placing,
        "its description": header.get("described") or (page.description and not is_structured),
        f"the tags {listed(unread)}": unread,
    }
    return header, replace(
        metadata,
        others=(*metadata.others, *(phrase for phrase, is_there in others.items() if is_there)),
        black=black,
        saturated=fill_value(page.tags.valueof(SATURATED)),
        icc=(page.iccprofile or None) if page.photometric != PHOTOMETRIC.SEPARATED else None,
        exif=block_of_tiff(path) if "ExifTag" in page.tags or "Model" in page.tags else None,
        mosaic=_mosaic(page),
        no_data=fill_value(page.tags.valueof("GDAL_NODATA")),
    )


def _of_imagej(own: dict[str, Any], resolution: tuple[float, ...], plain: Metadata, has_depth: bool) -> Metadata:
    steps = {axis: 1 / density for axis, density in zip("XY", resolution, strict=False)}
    steps |= {"Z": own.get("spacing", float(has_depth))}  # ImageJ leaves out a step of 1
    units = {axis: MICROMETRES.get(own.get(f"{axis.lower()}unit", own.get("unit", "")), 0) for axis in steps}
    voxel = voxel_of({axis: stated(step, units[axis]) for axis, step in steps.items()})
    return Metadata(
        voxel=voxel if "unit" in own else plain.voxel,
        interval=stated(own.get("finterval"), SECONDS.get(own.get("tunit", "s"), 0)),
        others=("ImageJ's labels, look-up tables and overlays",)
        * bool({"Labels", "LUTs", "Overlays", "ROI"} & own.keys()),
    )


def _of_micromanager(own: dict[str, Any], plain: Metadata) -> Metadata:
    """Without its OME-XML, as after a crash. Its resolution is for a centimetre, whatever it tells ImageJ."""
    voxel = plain.voxel | voxel_of({"Z": own.get("z-step_um"), **dict.fromkeys("YX", own.get("PixelSize_um"))})
    interval = stated(own.get("Interval_ms", own.get("WaitInterval")), 1e-3)
    return Metadata(voxel, interval, tuple(own.get("ChNames", ())), others=SETTINGS)


def _black(page: Any) -> tuple[float, ...]:
    if (tag := page.tags.get(BLACK)) is None:
        return ()
    levels = np.ravel(tag.value).astype(float)
    levels = levels[::2] / levels[1::2] if tag.dtype == tifffile.DATATYPE.RATIONAL else levels
    is_cell = len(levels) == 4 and tuple(page.tags.valueof(BLACK_CELL, ())) == (2, 2)
    return tuple(levels.tolist() if is_cell else levels[:1].tolist() * (np.ptp(levels) == 0).item())


def _of_lsm(own: dict[str, Any]) -> Metadata:
    voxel = voxel_of({axis: own.get(f"VoxelSize{axis}") for axis in "ZYX"}, 1e6)
    names = tuple(own.get("ChannelColors", {}).get("ColorNames", ()))
    return Metadata(voxel, stated(own.get("TimeIntervall")), names, others=SETTINGS)


def _of_stk(own: dict[str, Any]) -> Metadata:
    unit = MICROMETRES.get(own.get("CalibrationUnits", ""), 0) * bool(own.get("SpatialCalibration"))
    depth = voxel_of({"Z": next(iter(own.get("ZDistance", ())), None)})
    return Metadata(depth | voxel_of({a: own.get(f"{a}Calibration") for a in "YX"}, unit), others=SETTINGS)


def _mosaic(page: Any) -> str | None:
    pattern = page.tags.valueof("CFAPattern")
    if pattern is not None and len(pattern) != 4:
        raise ReconError("its mosaic does not repeat every 2 pixels. Develop it to an RGB TIFF first.")
    return None if pattern is None else "".join(FILTERS[colour] for colour in pattern)
