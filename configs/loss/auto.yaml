# rmse if there is a truth, and otherwise the loss that suits the physics.
_target_: null
