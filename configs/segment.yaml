input: null  # a map that method=ggd wrote
output: null  # the file of labels
classes: 2  # from 2 to 6
overwrite: false  # whether an existing result is replaced
