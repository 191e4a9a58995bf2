# The best method for the noise and the operator.
name: auto
