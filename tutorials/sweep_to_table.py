"""From nothing to a paper's table in three commands: two methods, two noises and two seeds, beside two baselines."""

from common import recon, start

quick = start(__doc__)
steps, noises, seeds, size = (1, "0.05", "0", 24) if quick else (30, "0.02,0.05", "0,1", 128)

# 1. Eight short runs, each from its method's shipped weights.
recon(
    f"train -m method=unrolled,deq noise.sigma={noises} seed={seeds} experiment=unrolled init=auto data=photographs "
    f"physics.kernel=gaussian:1.2 data.batch_size=2 data.patch_size=32 data.val_size={size // 2} "
    f"data.steps_per_epoch={steps} trainer.max_steps={steps} optimizer.matrix_lr=2e-4 output_dir=sweep"
)

# 2. Each run at its own physics and noise, with total variation and deepinv's Wiener filter on the same measurements.
recon(
    f"evaluate checkpoint=sweep save_images=true data.test_size={size} output_dir=scores "
    "baselines=[tv,{_target_:deepinv.models.WienerDeconvolution,name:wiener,lambda_reg:0.1}]"
)

# 3. The table, as Markdown, LaTeX and CSV, and its figures.
zoom = "0,0,8" if quick else "84,4,32"
recon(f"compare scores rows=method columns=noise.sigma metrics=psnr against=tv zoom=camera.png:{zoom}")
