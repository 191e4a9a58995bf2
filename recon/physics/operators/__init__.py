"""Operators: what a measurement is of its scene, before noise."""
