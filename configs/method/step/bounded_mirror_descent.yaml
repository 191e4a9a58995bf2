defaults: [mirror_descent, _self_]
bound: 2.0  # on x, with white at 1
