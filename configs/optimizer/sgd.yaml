_target_: torch.optim.SGD
momentum: 0.9  # the share of the last move that is kept
