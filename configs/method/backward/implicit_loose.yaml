defaults: [implicit, _self_]
solver: {max_steps: 12, tolerance: 5e-2}
