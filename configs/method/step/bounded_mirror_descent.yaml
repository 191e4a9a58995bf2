defaults: [mirror_descent, _self_]
bound: 2.0  # on x, for a white level of 1
