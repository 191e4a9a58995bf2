# The Lasso, then smoothing and thresholding of its envelope.
name: lasso_threshold
_target_: recon.methods.LassoThreshold
classes: 2
