_target_: recon.priors.Wavelets
wavelet: haar
levels: 3
redundant: true
