"""Reading and writing images, kernels and masks."""

from recon.files.folders import find_images
from recon.files.formats import read_picture, write_picture
from recon.files.picture import Picture

__all__ = ["Picture", "find_images", "read_picture", "write_picture"]
