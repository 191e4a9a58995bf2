"""Data sets: clean images, and measurements with or without their truth. Nothing here needs Lightning."""
