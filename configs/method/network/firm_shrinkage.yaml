defaults: [frame_shrinkage, _self_]
redundancy: 4
concavity: 0.4
