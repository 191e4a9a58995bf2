"""Scenes with known regions: their accuracy, and their pictures."""

from typing import NamedTuple

import numpy as np
import scipy
import torch
from torch import Tensor

DYNAMIC_RANGE = 50.0  # dB, of a B-mode picture


class Regions(NamedTuple):
    """The true labels. Such a scene has no fixed range, so it is scored against its own largest value."""

    labels: np.ndarray
    ultrasound: bool  # whether it is shown in B-mode


def overall_accuracy(labels: np.ndarray, truth: np.ndarray) -> float:
    """The share of pixels that are labelled right, under the best one-to-one matching of the labels."""
    found, known = (np.unique(array, return_inverse=True)[1].ravel() for array in (labels, truth))
    table = np.zeros((found.max() + 1, known.max() + 1))
    np.add.at(table, (found, known), 1)
    return float(table[scipy.optimize.linear_sum_assignment(table, maximize=True)].sum() / truth.size)


def b_mode(rf: Tensor) -> Tensor:
    """The log-compressed envelope along the rows of one radio-frequency image, in [0, 1]."""
    envelope = np.abs(scipy.signal.hilbert((rf - rf.mean()).cpu().numpy(), axis=-2)) + 1e-30
    return torch.from_numpy(1 + 20 * np.log10(envelope / envelope.max()) / DYNAMIC_RANGE)
