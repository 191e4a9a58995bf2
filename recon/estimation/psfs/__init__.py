"""PSFs for those who have none: from beads, from the optics, or from the blurred image itself."""
