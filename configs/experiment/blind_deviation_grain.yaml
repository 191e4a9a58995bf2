# @package _global_
# Its last stage. Real scenes have a fine grain that no denoiser can tell from noise, and the bars must allow for it.
defaults: [blind_deviation_further, _self_]

seed: 6
data:
  ingredients:
    cells: {grain: [0.005, 0.06]}
    cells_fine: {grain: [0.005, 0.06]}
    dark: {grain: [0.005, 0.06]}
    measured: {share: 40}
trainer: {max_steps: 4000}
