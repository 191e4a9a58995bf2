# Learned ISTA with dense matrices, for small images.
name: lista
_target_: recon.methods.LISTA
size: 16
depth: 8
