gain: 0.025
