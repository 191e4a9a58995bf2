"""Noise: its models, and the levels and kinds that simulation draws."""
