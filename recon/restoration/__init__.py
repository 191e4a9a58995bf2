"""From a real image to its result: noise and scale estimates, colour, stacks and tiles."""
