"""`recon psf`: a PSF from beads or from the optics, with a picture of it."""

import sys

from recon.cli import runs
from recon.errors import ReconError, require_flag
from recon.files.paths import user_path
from recon.models.config import Config

OPTICAL_KEYS = ("microscope", "na", "wavelength")


def main(words: list[str]) -> None:
    runs.launch("psf", words, run)


def run(config: Config) -> None:
    if not config["output"] or bool(config["beads"]) == bool(config["like"]):
        raise ReconError(
            "Give output, and either beads or like. Use: recon psf output=psf.tif beads=beads.tif, or: "
            "recon psf output=psf.tif like=cells.tif microscope=widefield na=1.4 wavelength=520"
        )
    for key in OPTICAL_KEYS:
        if config["like"] and config[key] is None:
            raise ReconError(f"like needs {key}, as in: microscope=widefield na=1.4 wavelength=520.")
        if config["beads"] and config[key] is not None:
            raise ReconError(f"{key} is for a PSF from the optics, with like=. Beads need none: leave it out.")
    if config["like"] and config["psf_grid"] is not None:
        raise ReconError("The model of the optics is the same everywhere. For psf_grid, give beads.")
    require_flag("overwrite", config["overwrite"])
    from recon.estimation.psfs.making import Sample, from_beads, from_optics
    from recon.files import read_picture
    from recon.files.paths import split_key
    from recon.files.trial import try_format
    from recon.jobs.outputs import identity, require_free, write_all
    from recon.jobs.preview import field_of, sections
    from recon.measurement.layout import checked_axes

    source, output = str(config["beads"] or config["like"]), user_path(config["output"])
    preview = output.with_name(f"{output.stem}.preview.png")
    require_free([output, preview], {identity(split_key(source)[0])}, overwrite=config["overwrite"])
    picture, keys = read_picture(source), {key: None if value == "auto" else value for key, value in config.items()}
    axes = checked_axes(keys["axes"], picture.pixels.shape) if keys["axes"] else picture.axes
    try:
        sample = Sample.of(picture, axes, keys["voxel"], keys["size"])
        optics: Config = {key: keys[key] for key in (*OPTICAL_KEYS, "immersion", "excitation", "pinhole")}
        made = from_beads(sample, config["psf_grid"]) if config["beads"] else from_optics(sample, **optics)
    except ReconError as error:
        raise ReconError(f"Cannot make a PSF from {source}: {error}") from error
    notes = [*picture.notes, *made.notes, *try_format(output, made.picture)]
    drawn = field_of(made.psfs, made.grid) if made.grid else sections(made.psfs, sample.voxel)
    write_all({output: made.picture, preview: drawn})
    if made.grid:
        notes.append(f"Restore with psf={output} psf_grid={str(config['psf_grid']).replace(' ', '')}")
    head = f"{source} -> {output} ({' × '.join(map(str, made.picture.pixels.shape))}), {preview}"
    print(head, *made.lines, *(f"note: {note}" for note in notes), sep="\n  ", flush=True)
    for warning in made.warnings:
        print(f"warning: {warning}", file=sys.stderr)
