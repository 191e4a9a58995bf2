"""What `inspect` looks for: one module for each kind of thing."""
