_target_: recon.priors.Wavelets
wavelet: db4
levels: 3
redundant: false
