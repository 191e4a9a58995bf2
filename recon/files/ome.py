"""OME-XML: what it says of an image, and which other files it draws in."""

import warnings
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import tifffile

from recon.files.metadata import MICROMETRES, SECONDS, Metadata, stated, voxel_of
from recon.files.paths import referred

SIZES = ("PhysicalSize", "TimeIncrement")
CHANNEL = (
    "Name",
    "Color",
    "Fluor",
    *(f"{kind}Wavelength{unit}" for kind in ("Emission", "Excitation") for unit in ("", "Unit")),
)


class FileSet(NamedTuple):
    first: Path  # the file to open
    xml: str | None
    files: set[Path]


def file_set(path: Path) -> FileSet:
    """The set that a TIFF is of. Its XML may be kept in another of its files, or in a companion."""
    first, xml = path, _xml_of(path)
    if xml and (pointer := ElementTree.fromstring(xml).find("{*}BinaryOnly")) is not None:
        master = referred(pointer.get("MetadataFile", ""), path)
        is_companion = master.suffix.lower() in (".ome", ".xml")
        first, xml = (path, master.read_text("utf-8")) if is_companion else (master, _xml_of(master))
    if not xml:
        return FileSet(path, None, {path})
    root = ElementTree.fromstring(xml)
    names = {item.get("FileName", "") for item in root.iterfind(".//{*}UUID") if item.text != root.get("UUID")}
    if len(names) == 1 and not root.get("UUID") and not (first.parent / min(names)).exists():
        names = set()  # a single file that was renamed still holds its old name
    return FileSet(first, xml, {path, first} | {referred(name, first) for name in names if name})


def members(path: Path) -> set[Path]:
    """The files that reading this one covers: all of its set if that holds one image."""
    _, xml, files = file_set(path)
    return files if xml and len(ElementTree.fromstring(xml).findall("{*}Image")) == 1 else {path}


def _xml_of(path: Path) -> str | None:
    with tifffile.TiffFile(path) as file:
        xml = file.ome_metadata
    try:
        ElementTree.fromstring(xml or "<none/>")
    except ElementTree.ParseError:
        warnings.warn("its OME-XML is damaged, so its planes were read as a plain stack", stacklevel=1)
        return None
    return xml


def described(xml: str, number: int) -> tuple[dict[str, Any], Metadata]:
    """What tifffile can write again of an image, and its metadata."""
    root = ElementTree.fromstring(xml)
    image = root.findall("{*}Image")[number]
    pixels = image.findall("{*}Pixels")[0]
    own: dict[str, Any] = {k: v if k.endswith("Unit") else float(v) for k, v in pixels.items() if k.startswith(SIZES)}
    own |= {name: text for name in ("AcquisitionDate", "Description") if (text := image.findtext(f"{{*}}{name}"))}
    own |= {"Name": image.get("Name")} if image.get("Name") else {}
    own["Channel"] = _columns(pixels.findall("{*}Channel"), CHANNEL)
    rest = {child.tag.rpartition("}")[2] for child in (*root, *pixels) if len(child) or child.tag.endswith("Plane")}
    rest -= {"Image", "Channel", "TiffData"}
    steps = {
        a: stated(own.get(f"PhysicalSize{a}"), MICROMETRES.get(own.get(f"PhysicalSize{a}Unit", "µm"), 0)) for a in "ZYX"
    }
    return own, Metadata(
        voxel=voxel_of(steps),
        interval=stated(own.get("TimeIncrement"), SECONDS.get(own.get("TimeIncrementUnit", "s"), 0)),
        channels=tuple(own["Channel"].get("Name", ())),
        others=(f"the rest of the OME-XML ({', '.join(sorted(rest))})",) * bool(rest),
    )


def _columns(elements: list[ElementTree.Element], names: tuple[str, ...]) -> dict[str, list[str]]:
    """Those attributes that each of the elements has."""
    return {n: [e.attrib[n] for e in elements] for n in names if elements and all(n in e.attrib for e in elements)}


def fields_for(metadata: Metadata, own: dict[str, Any], zoom: int, channels: int) -> dict[str, Any]:
    """As tifffile takes them. `own` is what was read from an OME file, whose units stay."""
    fields: dict[str, Any] = {f"PhysicalSize{axis}": step for axis, step in metadata.voxel.items()}
    fields |= {"TimeIncrement": metadata.interval} if metadata.interval else {}
    fields |= {key: value / zoom if key in ("PhysicalSizeX", "PhysicalSizeY") else value for key, value in own.items()}
    columns = own.get("Channel") or {"Name": list(metadata.channels)}
    return fields | {"Channel": {name: column for name, column in columns.items() if len(column) == channels}}
