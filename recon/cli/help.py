"""The help pages."""

import textwrap

from recon.files.formats import FORMATS
from recon.models.config import CONFIGS, choices

COMMANDS = {
    "restore": "Restore an image file, or a folder of them",
    "info": "Say what a file holds: its axes, voxel size, range and noise",
    "psf": "Make a PSF from beads, or from a microscope's optics",
    "segment": "Label a saved shape map again, with another number of classes",
    "demo": "Restore three photographs, offline: a picture and a table",
    "train": "Train a method, or adapt one to your images",
    "evaluate": "Score a method or a checkpoint, on simulated measurements or your own",
    "compare": "Turn a sweep's folder into one table and its figures",
}

METHOD_FAMILIES = {
    "chosen for you": "auto none",
    "denoisers": "blind blind_colour denoiser denoiser_colour energy",
    "unrolled": "general unrolled du_prox lista",
    "equilibrium": "deq deq_md deq_md_icnn de_prox de_grad de_admm learned_tv",
    "plug-and-play": "pnp pnp_convergent pnp_pgd pnp_admm pnp_primal pnp_dual red",
    "with nothing learned": "tv tgv wavelet fista wavelet_synthesis richardson_lucy pseudo_inverse",
    "with a VAE": "jpmap jpmap_patches jpmap_conv splitting csgm csgm_restarts pulse pgd_gan",
    "segmenting": "ggd ggd_texture wiener_otsu lasso_threshold",
}

_OVERVIEW = """\
Learned image reconstruction.

usage: recon COMMAND [key=value ...]

{}

examples:
  recon demo
  recon restore noisy.png

`recon COMMAND --help` lists a command's keys and choices."""

_RESTORE = """\
usage: recon restore INPUT [OUTPUT] [key=value ...]

  input, output       a file each, or a folder each; FILE:KEY picks one array or series of a file
                      without an output, cells.tif gives cells.restored.tif
  psf                 the blur to undo: a PSF file, or gaussian:SIGMA, box:SIZE, disc:RADIUS, shake:SIZE
                      gaussian:2x1.2x1.2 is a volume's, along z, y and x
                      auto finds a camera's shake, and gaussian:auto or disc:auto a width; it is saved too
                      several, with commas between them, are ranked and the best is used
                      it is short for physics=blur physics.kernel=
  physics.boundary    unknown (default) or circular
  physics.recenter    true moves an off-centre PSF to its middle
  physics.mask        with a psf, or physics=inpainting: a file that is non-zero where pixels are known
  physics.factor      with physics=downsampling: how many times larger the result is
  physics=mri         complex k-space of any coils; physics.phase=true writes the phase too
  physics=tomography  projections or a sinogram; physics.centre, physics.span and physics.circle say how they were taken
  noise.sigma, noise.gain, noise.offset, scale    in the file's units; auto by default
  checkpoint          your own weights; trust=true lets it build classes other than recon's and deepinv's
  method.KEY          a setting of the method, such as method.weight=5
  strength            below 1 keeps more noise and detail, and above 1 smooths more
  keep_brightness     false leaves the mean as the method gave it
  axes                a letter for each axis where the file does not say, such as ZYX or CYX
  dtype               same (default), uint8, uint16, float32 or float64
  uncertainty=true    also write the deviation of each pixel's error
  preview=true        also write a picture: before, after, and the residual
  fault_maps=true     also write maps of what was masked, and of what was subtracted
  dry_run=true        print what was found and the plan, and write nothing
  strict=true         make a doubt about the result an error
  overwrite=true      replace existing results; skip_existing=true passes over finished ones
  precision           of the networks: float32, or bfloat16, which is taken where the processor has it
  cluster             slurm or local: share a folder's unfinished files out as jobs; cluster.KEY as for train
  tile, max_pixels, device

what is found by itself, unless you set it:
  bad_pixels          false keeps hot and dead pixels, particle tracks, and bad rows and columns
  stripes             false keeps the offsets of rows and columns, and interference
  scan_shift          the pixels by which every second row lies to the right, or false
  bright_objects      false solves a very bright object at the same scale as the rest
  no_data             the value that stands for no measurement, or false
  flat, truncated     CT: the free beam's raw count, or false; whether the object is wider than the detector
  zero_fill           true leaves every zero out; false takes zero borders and frames for black
  saturation          the value at which the sensor clips, or false
  mosaic              true or false: whether the image is a Bayer mosaic
  neighbours          true or false: whether the planes of a stack or time series are denoised together
  voxel               [z,y,x] in micrometres, where the file does not say
  transfer            linear, srgb or a power: the curve between the file's values and light
  psf_background      the level under a measured PSF, or false
  psf_sampling        the PSF's pixel size over the image's, or [z,y,x], or false
  psf_error           the share by which the PSF may be wrong; 0 takes it for exact

examples:
  recon restore noisy.png
  recon restore cells.tif sharp.tif psf=psf.tif preview=true
  recon restore raw/ restored/ method=tv skip_existing=true"""

_INFO = """\
usage: recon info FILE [axes=LETTERS] [max_pixels=N]

  FILE:KEY picks one array or series of a file. The folder of a DICOM series counts as a file.

example:
  recon info cells.tif

formats:
{}"""

_PSF = """\
usage: recon psf output=FILE beads=FILE [key=value ...]
       recon psf output=FILE like=FILE microscope=KIND na=NUMBER wavelength=NM [key=value ...]

  output              the PSF, best as a .tif; a picture of its sections is written beside it
  beads               a raw image or stack of beads, each well below the resolution
  like                the image or stack that the PSF is for, which gives the voxel size
  microscope          widefield or confocal
  na                  the objective's numerical aperture
  wavelength          of the emission, in nanometres; a list, as in [520,610], gives a PSF for each channel
  immersion           a refractive index, or air, water, silicone, glycerol or oil; by default from the aperture
  excitation, pinhole a confocal's laser, in nanometres, and its pinhole, in Airy units (1 by default)
  voxel               [z,y,x] in micrometres, where the file does not say
  size                [z,y,x] of the PSF, in voxels
  axes, overwrite     as for restore

examples:
  recon psf output=psf.tif beads=beads.tif
  recon psf output=psf.tif like=cells.tif microscope=widefield na=1.4 wavelength=520 immersion=1.515"""

_TRAIN = """\
usage: recon train [-m] [key=value ...]

  data=measured data.root=PATH [data.truth=PATH]    your measurements, as they are
  data=folder data.root=DIR    clean images to simulate them from; by default the photographs inside scikit-image
  data.depth          with either: stacks are volumes, and patches have this many planes
  output_dir          where to write; a folder that has a last checkpoint resumes
  allow_changes=true  resume even with other data or rates
  init                weights to start from: a shipped name or a checkpoint
  seed, data.KEY, physics.KEY, noise.KEY, method.KEY, loss.KEY, optimizer.KEY, trainer.KEY
  -m                  a sweep: a run for each combination of comma-separated values
  --config-dir DIR    your own YAML files; --config-name, --cfg job and --info are Hydra's too

examples:
  recon train
  recon train experiment=adapt data.root=noisy/ output_dir=mine
  recon train experiment=deq_md data=folder data.root=photos/ trainer.max_steps=500
  recon train -m experiment=de_prox seed=0,1,2 cluster=slurm"""

_EVALUATE = """\
usage: recon evaluate [-m] [key=value ...]

  checkpoint          a checkpoint, a run folder, or a sweep's folder for all its runs; or else name a method
  baselines=[tv,pnp]  other methods to score on the same measurements
  save_images=true    keep the reconstructions; diagnose=true checks an equilibrium's stability and gradients
  uncertainty=true    score the error bars too; calibrate=FILE writes a checkpoint that scales them to hold
  data=measured data.root=PATH [data.truth=PATH]    your measurements; method=auto scores what restore would do
  data=folder data.root=DIR    clean test images; by default three photographs inside scikit-image
  output_dir          where metrics.csv, summary.json and report.html go
  seed, pictures, data.KEY, physics.KEY, noise.KEY, method.KEY, trainer.KEY
  -m                  a sweep: a run for each combination of comma-separated values
  --config-dir DIR    your own YAML files; --config-name, --cfg job and --info are Hydra's too

examples:
  recon evaluate checkpoint=run/checkpoints/best.ckpt data=folder data.root=test/
  recon evaluate -m method=tv,pnp,deq_md noise=poisson noise.gain=0.01,0.025"""

_COMPARE = """\
usage: recon compare DIR [key=value ...]

  rows, columns       the settings that go down and across the table; any other that differs is added to the rows
  against=NAME        a method, or KEY=VALUE: adds the difference from it, paired by image, with its interval
  metrics=psnr,ssim   those to show; the first is drawn
  zoom=IMAGE:LEFT,TOP,SIDE    the picture and its inset, after `recon evaluate save_images=true`
  logger=wandb        also sends the table and the figures there

examples:
  recon compare sweep
  recon compare scores rows=method columns=noise.sigma against=tv zoom=01.png:40,40,32"""

_TRAINING_PARTS = ("loss", "optimizer", "scheduler", "callbacks")
_PAGES = {
    "restore": (_RESTORE, ("physics", "noise", "method")),
    "train": (
        _TRAIN,
        ("experiment", "data", "physics", "noise", *_TRAINING_PARTS, "trainer", "logger", "cluster", "search"),
    ),
    "evaluate": (_EVALUATE, ("data", "physics", "noise", "metrics", "trainer", "logger", "cluster", "method")),
    "info": (_INFO, ()),
    "psf": (_PSF, ()),
    "demo": ("usage: recon demo [output_dir=DIR]\n\nexample:\n  recon demo", ()),
    "segment": (
        "usage: recon segment input=MAP output=FILE classes=K [overwrite=true]\n\nexample:\n  recon segment "
        "input=scan.shape.tif output=three.tif classes=3",
        (),
    ),
    "compare": (_COMPARE, ()),
}


def help_text(command: str | None) -> str:
    if command is None:
        return _OVERVIEW.format("\n".join(f"  {name:10}{purpose}" for name, purpose in COMMANDS.items()))
    page, groups = _PAGES[command]
    page = page.format(_formats()) if command == "info" else page
    return "\n\n".join([f"{COMMANDS[command]}.", page, *map(_choices, groups)])


def _formats() -> str:
    return "\n".join(
        f"  {kind.name:12}{kind.endings}"
        + f"; gives {kind.saved_as}" * bool(kind.saved_as)
        + f"; pip install {kind.needs}" * bool(kind.needs)
        for kind in FORMATS
    )


def _choices(group: str) -> str:
    if group != "method":
        return textwrap.fill(f"{group}: {', '.join(choices(group))}", 110, subsequent_indent="  ")
    lines = ["method:"]
    for family, names in METHOD_FAMILIES.items():
        lines += [f"  {family}", *(f"    {name:18}{_purpose(name)}" for name in names.split())]
    return "\n".join(lines)


def _purpose(method: str) -> str:
    """The first line of a method's config says what it is."""
    return (CONFIGS / "method" / f"{method}.yaml").read_text("utf-8").partition("\n")[0].lstrip("# ")
