"""From nothing to a paper's table in three commands: two methods, two noises and two seeds, beside two baselines."""

from common import recon, start

quick = start(__doc__)
steps, seeds, size = (1, "0", 24) if quick else (150, "0,1", 192)

# 1. Eight runs, each from the shipped denoiser.
recon(
    f"train -m method=unrolled,de_prox noise.sigma={'0.05' if quick else '0.02,0.05'} seed={seeds} "
    "experiment=de_prox init=denoiser data=photographs physics.kernel=gaussian:1.2 data.batch_size=2 "
    f"data.patch_size=48 data.steps_per_epoch={steps} trainer.max_steps={steps} output_dir=sweep"
    + " data.batch_size=1 data.patch_size=24 data.val_size=24"
    * quick
)

# 2. Each run at its own physics and noise, with total variation and deepinv's Wiener filter on the same measurements.
recon(
    f"evaluate checkpoint=sweep save_images=true data.test_size={size} output_dir=scores "
    "baselines=[tv,{_target_:deepinv.models.WienerDeconvolution,name:wiener,lambda_reg:0.1}]"
)

# 3. The table, as Markdown, LaTeX and CSV, and its figures.
zoom = "0,0,8" if quick else "72,20,32"
recon(f"compare scores rows=method columns=noise.sigma metrics=psnr against=tv zoom=camera.png:{zoom}")
