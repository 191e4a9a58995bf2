# Rises, holds and falls, by optimizer.warmup_steps, total_steps and decay_share.
{}
