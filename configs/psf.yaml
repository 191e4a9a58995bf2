output: null  # the PSF's file, best a .tif
beads: null  # an image or a stack of beads
psf_grid: null  # with beads, for a PSF that varies: [rows,columns], or [layers,rows,columns]
like: null  # or else the file that the PSF is for, with the optics below
microscope: null  # widefield or confocal
na: null  # the objective's numerical aperture
wavelength: null  # of the emission, in nanometres; a list gives a PSF for each channel
immersion: auto  # a refractive index, or air, water, silicone, glycerol or oil
excitation: auto  # a confocal's laser, in nanometres
pinhole: 1.0  # a confocal's, in Airy units
voxel: auto  # [z,y,x] in micrometres, where the file does not say
size: auto  # [z,y,x] of the PSF, in voxels
axes: auto  # a letter for each axis where the file does not say, such as ZYX or CYX
overwrite: false  # whether an existing result is replaced
