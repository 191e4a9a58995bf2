"""What can be told of a measurement from its values: arrays in, figures out, and no settings."""
