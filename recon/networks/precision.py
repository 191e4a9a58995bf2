"""Where networks can run in 16 bits."""

import torch


def has_bfloat16(device_type: str) -> bool:
    """Natively: emulated bfloat16 is slower than float32."""
    if device_type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return device_type == "cpu" and bool(getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)())
