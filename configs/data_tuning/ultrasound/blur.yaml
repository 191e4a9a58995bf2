kernel: pulse
