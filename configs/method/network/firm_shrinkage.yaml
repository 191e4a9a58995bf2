defaults: [frame_shrinkage, _self_]
concavity: 0.4
