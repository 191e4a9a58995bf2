defaults: [inpainting, _self_]
mask: bayer
