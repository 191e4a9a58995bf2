"""`plan` is pure, so these give it findings that were written by hand. Nothing is solved."""

from functools import partial

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from recon.estimation.noise import Noise, NoiseRequest
from recon.measurement.instruments import instrument_for
from recon.measurement.instruments.optics import Optics
from recon.measurement.layout import layout_for
from recon.measurement.units import Levels
from recon.models.config import choices
from recon.models.loading import shipped
from recon.physics import BlurFamily, MRIFamily
from recon.physics.operators.kernels import gaussian
from recon.restoration.catalogue import CATALOGUE
from recon.restoration.inspection import Channel, Findings
from recon.restoration.planning import Check, plan
from recon.restoration.settings import Settings

LEVELS = Levels(dark=10, bright=200, peak=220, low=5, median=80, highest=250, mean=90)
BLUR, EVEN, PHOTONS = Optics(gaussian(1.5)), Noise(5.0), Noise(gain=1.0)
SKY = Levels(dark=-1, bright=300, peak=900, low=-10, median=0, highest=1000, mean=3)


def channel(instrument=BLUR, noise=EVEN, levels=LEVELS, **found):
    return Channel(instrument, noise, EVEN, levels, **found)


def planned(*channels, shape=(64, 64), axes="YX", findings=None, **settings):
    layout = layout_for(np.zeros(shape), axes, channels[0].instrument.kernel)[0] if shape else None
    methods = partial(shipped, device=torch.device("cpu"))
    return plan(Findings(channels, layout, **findings or {}), Settings(**settings), methods)


def codes(result):
    return [note.code for note in result.notes]


@pytest.mark.parametrize(
    ("found", "method", "notes"),
    [
        (channel(), "deq", []),
        (channel(noise=PHOTONS), "deq", []),
        (channel(Optics()), "blind", []),
        (channel(Optics(), is_plain=True), "denoiser", []),
        (channel(Optics(), PHOTONS, is_plain=True), "deq", []),
        (channel(loses_to_filter=True), "tv", ["filter_wins"]),
        (channel(hidden_height=500), "tv", ["hidden_peaks"]),
        (channel(levels=SKY), "tv", ["night_sky"]),
        (channel(noise_factor=4), "deq", ["held_out"]),
    ],
)
def test_the_method_follows_the_findings(found, method, notes):
    result = planned(found)
    assert (result.channels[0].method, codes(result)) == (method, notes)
    assert planned(found, method="pnp").channels[0].method == "pnp"


def test_channels_share_the_most_general_method_and_a_divergence_gives_the_safe_one():
    result = planned(channel(Optics(), is_plain=True), channel(Optics()), shape=(2, 64, 64), axes="CYX")
    assert [part.method for part in result.channels] == ["blind", "blind"]
    result = planned(channel(), findings={"diverged": True})
    assert (result.channels[0].method, codes(result)) == ("tv", ["diverged"])


def test_a_stated_noise_is_trusted_and_checked():
    part = planned(channel(Optics()), noise=NoiseRequest(sigma=5)).channels[0]
    assert part.method == "denoiser" and Check.STATED_NOISE in part.checks and Check.TEXTURE not in part.checks


@given(strength=st.floats(0.2, 5), factor=st.sampled_from([0.5, 1, 8]), unit=st.sampled_from([1e-6, 1, 1e4]))
def test_the_priors_see_the_same_problem_in_any_units(strength, factor, unit):
    found = channel(noise=Noise(5 * unit), levels=Levels(*np.multiply(LEVELS, unit)), noise_factor=factor)
    part, plain = (planned(c, strength=strength).channels[0] for c in (found, channel(noise_factor=factor)))
    assert part.allowed.sigma == pytest.approx(5 * unit * factor * strength)
    assert part.units.scale == pytest.approx(unit * plain.units.scale)


def test_the_error_of_a_measured_psf_counts_as_noise_unless_it_is_called_exact():
    found = channel(instrument_for(BlurFamily(gaussian(1.5))), Noise(0.1), detail=10)
    assert planned(found).channels[0].allowed.sigma == pytest.approx(np.hypot(0.1, 0.8))
    assert codes(planned(found)) == ["psf_error"] and planned(found, psf_error=0).channels[0].allowed.sigma == 0.1


@given(width=st.floats(0.5, 12), tile=st.integers(100, 500))
def test_tiles_overlap_by_more_than_the_kernel(width, tile):
    tiles = planned(channel(optics := Optics(gaussian(width))), shape=(900, 700), tile=tile).channels[0].tiles
    margins = [span.after for region in tiles for span in region.spans if span.stop < span.length]
    assert margins and min(margins) > len(optics.kernel)


def test_few_whole_numbers_become_floats():
    sparse, whole = channel(levels=Levels(0, 0.5, 1, 0, 0, 3, 0.1)), {"dtype": np.dtype(np.uint16)}
    assert planned(sparse, findings=whole).dtype == "float32" and planned(sparse).dtype == "same"
    assert planned(sparse, findings=whole, dtype="uint8").dtype == "uint8"


def test_a_scanner_takes_the_same_way_whole_and_in_full_precision():
    found = channel(instrument_for(MRIFamily()), levels=Levels(bright=900, peak=3))
    part = planned(found, shape=None, precision="bfloat16", strength=2).channels[0]
    assert (part.method, part.precision, part.units.scale, part.allowed.sigma) == ("deq", "float32", 3, 10)
    assert len(part.tiles) == 1 and part.tiles[0].is_whole and not part.keeps_flux


def test_a_trained_scale_is_used_where_it_suits():
    assert planned(channel(), method="deq", trained_scale=255).channels[0].units.scale == 255
    assert codes(planned(channel(), method="deq", trained_scale=1)) == ["trained_scale"]


def test_the_catalogue_names_only_methods_that_exist():
    assert {*CATALOGUE, *(entry.faster for entry in CATALOGUE.values() if entry.faster)} <= set(choices("method"))
