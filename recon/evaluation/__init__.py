"""Metrics, tables, figures and the report."""

from recon.evaluation.metrics import psnr, ssim

__all__ = ["psnr", "ssim"]
