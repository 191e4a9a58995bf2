"""What made a measurement. An instrument is a module with `instrument_for(physics)`, and a name in `MODULES`."""

from importlib import import_module

from recon.errors import ReconError
from recon.measurement.instruments.base import Instrument

MODULES = ("optics", "mri", "ct", "scanner")  # the first that knows a physics takes it; the last knows any operator


def instrument_for(physics: object) -> Instrument:
    """For an operator, or for what a `physics` config built."""
    for name in MODULES:
        if instrument := import_module(f"{__name__}.{name}").instrument_for(physics):
            return instrument
    raise ReconError(
        f"A {type(physics).__name__} cannot have made a file. Give one linear physics, such as physics=blur."
    )
