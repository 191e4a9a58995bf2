"""Training losses. Each is a deepinv `Loss`, and gives one value a sample."""

from recon.losses.self_supervised import R2R, SURE, Equivariant, Neighbor2Neighbor, SelfSupervised, Splitting
from recon.losses.supervised import L1, MSE, RMSE, LogMSE, RelativeRMSE

__all__ = [
    "L1",
    "MSE",
    "R2R",
    "RMSE",
    "SURE",
    "Equivariant",
    "LogMSE",
    "Neighbor2Neighbor",
    "RelativeRMSE",
    "SelfSupervised",
    "Splitting",
]
