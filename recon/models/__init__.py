"""From configs and checkpoints to models: composing, vetting and loading."""
