"""Langevin kernels, SAPG, and the choice of a prior's weight."""

from recon.bayes.kernels import MYULA, PULA, ULA, ChainState, Target, sample_moments
from recon.bayes.posterior import langevin, posterior_moments
from recon.bayes.rules import Homogeneous, LogJoint, TwoChains
from recon.bayes.sapg import SAPG, Chain, Estimate
from recon.bayes.sugar import sugar
from recon.bayes.tgv import tgv_weights
from recon.bayes.weights import (
    discrepancy,
    empirical_bayes,
    hierarchical,
    oracle,
    search_weight,
    sure,
    weight_and_precision,
)

__all__ = [
    "MYULA",
    "PULA",
    "SAPG",
    "ULA",
    "Chain",
    "ChainState",
    "Estimate",
    "Homogeneous",
    "LogJoint",
    "Target",
    "TwoChains",
    "discrepancy",
    "empirical_bayes",
    "hierarchical",
    "langevin",
    "oracle",
    "posterior_moments",
    "sample_moments",
    "search_weight",
    "sugar",
    "sure",
    "tgv_weights",
    "weight_and_precision",
]
