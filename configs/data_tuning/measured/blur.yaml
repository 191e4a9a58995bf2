kernel: null
boundary: unknown
