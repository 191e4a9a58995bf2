# The best method for the noise and the operator (restore only).
name: auto
