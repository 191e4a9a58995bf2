"""A file as a measurement: its values in linear light, what each is worth, and the instrument that made it."""
