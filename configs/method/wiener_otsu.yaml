# A Wiener filter, then Otsu's thresholds on its envelope.
name: wiener_otsu
_target_: recon.methods.WienerOtsu
classes: 2
