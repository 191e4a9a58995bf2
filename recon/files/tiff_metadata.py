"""What a TIFF says of its pixels, in the ways of ImageJ, OME, Zeiss's LSM, MetaMorph's STK and cameras."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import tifffile
from tifffile import PHOTOMETRIC

from recon.errors import ReconError
from recon.files import ome
from recon.files.exif import block_of_tiff
from recon.files.metadata import MICROMETRES, SECONDS, Metadata, fill_value, from_density, stated, voxel_of

IMAGEJ_LAYOUT = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack")  # rewritten from the shape
UNITS_AN_INCH = {2: 1.0, 3: 2.54}
FILTERS = "RGBCMYW"
SETTINGS = ("the microscope's other settings",)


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
    elif file.is_lsm:
        metadata = _of_lsm(file.lsm_metadata or {})
    elif file.is_stk:
        metadata = _of_stk(file.stk_metadata or {})
    elif file.is_imagej:
        header["imagej"] = {k: v for k, v in (file.imagej_metadata or {}).items() if k not in IMAGEJ_LAYOUT}
        metadata = _of_imagej(header["imagej"], options.get("resolution", ()), metadata)
    elif file.shaped_metadata:
        own = file.shaped_metadata[number]
        header["described"] = {k: v for k, v in own.items() if k not in ("shape", "axes", "truncated")}
    # A scientific camera names itself too, but writes no EXIF, and its values are linear.
    if page.photometric == PHOTOMETRIC.RGB and "ExifTag" in page.tags and "Model" in page.tags:
        header["camera"] = str(page.tags.valueof("Model"))
    return header, replace(
        metadata,
        icc=(page.iccprofile or None) if page.photometric != PHOTOMETRIC.SEPARATED else None,
        exif=block_of_tiff(path) if "ExifTag" in page.tags or "Model" in page.tags else None,
        mosaic=_mosaic(page),
        no_data=fill_value(page.tags.valueof("GDAL_NODATA")),
    )


def _of_imagej(own: dict[str, Any], resolution: tuple[float, ...], plain: Metadata) -> Metadata:
    steps = {axis: 1 / density for axis, density in zip("XY", resolution, strict=False)} | {"Z": own.get("spacing")}
    units = {axis: MICROMETRES.get(own.get(f"{axis.lower()}unit", own.get("unit", "")), 0) for axis in steps}
    voxel = voxel_of({axis: stated(step, units[axis]) for axis, step in steps.items()})
    return Metadata(
        voxel=voxel if "unit" in own else plain.voxel,
        interval=stated(own.get("finterval"), SECONDS.get(own.get("tunit", "s"), 0)),
        others=("ImageJ's labels, look-up tables and overlays",)
        * bool({"Labels", "LUTs", "Overlays", "ROI"} & own.keys()),
    )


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
