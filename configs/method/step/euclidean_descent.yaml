defaults: [mirror_descent, _self_]
potential: euclidean
