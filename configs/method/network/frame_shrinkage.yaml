_target_: recon.networks.FrameShrinkage
size: 7
redundancy: 2
group: 4
