"""Where an HDF5 file keeps a tomographic scan: in the layout of Data Exchange, or of NeXus's NXtomo."""

import posixpath
from typing import Any, NamedTuple

import h5py
import numpy as np

from recon.errors import ReconError
from recon.files.request import Request

EXCHANGE = "exchange/data"
PROJECTION, FLAT, DARK = 0, 1, 2  # NXtomo's image keys; any other marks a frame that is not to be used
Items = dict[str, h5py.Dataset]


class Scan(NamedTuple):
    axes: str  # A is the angle
    about: dict[str, Any]  # the mean "flat" and "dark" frames as (Y, X), and the "angles" in degrees, if they are there
    frames: np.ndarray | None = None  # the numbers of the projections, where other frames lie among them


def usual_key(items: Items) -> str | None:
    """Of the projections, if the file has one set of them."""
    if EXCHANGE in items:
        return EXCHANGE
    found = {item.id: name for name, item in items.items() if item.ndim == 3 and _image_keys(items, name) is not None}
    return next(iter(found.values())) if len(found) == 1 else None


def scan_of(items: Items, key: str, request: Request) -> Scan | None:
    if items[key].ndim != 3:
        return None
    if key == EXCHANGE:
        return _exchange(items, request)
    return None if (keys := _image_keys(items, key)) is None else _nxtomo(items, key, keys, request)


def _exchange(items: Items, request: Request) -> Scan:
    axes, about = _axes(items[EXCHANGE], "AYX"), {}
    for name, place in (("flat", f"{EXCHANGE}_white"), ("dark", f"{EXCHANGE}_dark")):
        if (frames := items.get(place)) is not None:
            request.admit(frames.shape)
            own = _axes(frames, axes) if frames.ndim == 3 else axes.replace("A", "")
            mean = frames[()].mean(own.index("A"), dtype=np.float64) if "A" in own else frames[()]
            about[name] = mean if own.index("Y") < own.index("X") else mean.T
    if (theta := items.get("exchange/theta")) is not None:
        about["angles"] = _degrees(theta, request)
    return Scan(axes, about)


def _axes(item: h5py.Dataset, usual: str) -> str:
    text = ":".join(np.ravel(item.attrs.get("axes", "")).astype(str)).lower()
    names = [name.strip() for name in text.replace(",", ":").split(":")]
    axes = "".join("A" if name.startswith("theta") else {"y": "Y", "x": "X"}.get(name, "?") for name in names)
    if text and sorted(axes) != sorted(usual):
        raise ReconError(f"the axes of {item.name} are '{text[:40]}'. Name them theta, y and x, in their order.")
    return axes if text else usual


def _image_keys(items: Items, key: str) -> h5py.Dataset | None:
    """They stand beside the data, or beside any link to it. ESRF's finer ones also mark frames for alignment."""
    groups = [posixpath.dirname(name) for name, item in items.items() if item == items[key]]
    places = (posixpath.join(group, name) for name in ("image_key_control", "image_key") for group in groups)
    return next((items[place] for place in places if place in items), None)


def _nxtomo(items: Items, key: str, image_keys: h5py.Dataset, request: Request) -> Scan:
    data, entry = items[key], key.rpartition("/instrument/")[0] or posixpath.dirname(posixpath.dirname(key))
    places = [posixpath.join(entry, "sample/rotation_angle"), posixpath.join(posixpath.dirname(key), "rotation_angle")]
    angles = next((_degrees(items[place], request) for place in places if place in items), None)
    if image_keys.size != len(data) or not (kinds := np.ravel(image_keys[()])).size or PROJECTION not in kinds:
        raise ReconError(f"its image_key does not mark projections among its {len(data)} frames. Mend the file.")
    request.admit(data.shape[1:])
    frames, about = np.flatnonzero(kinds == PROJECTION), dict[str, Any]()
    for name, kind in (("flat", FLAT), ("dark", DARK)):
        if len(numbers := np.flatnonzero(kinds == kind)):
            about[name] = sum(data[number].astype(np.float64) for number in numbers) / len(numbers)
    if angles is not None:
        about["angles"] = angles[frames] if len(angles) == len(data) else angles
    return Scan("AYX", about, frames)


def _degrees(item: h5py.Dataset, request: Request) -> np.ndarray:
    request.admit(item.shape)
    angles, unit = np.ravel(item[()]), str(item.attrs.get("units", "")).lower()
    is_radians = "rad" in unit or ("deg" not in unit and np.ptp(angles) <= 2.01 * np.pi)
    return np.degrees(angles) if is_radians else angles
