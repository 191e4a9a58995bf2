kernel: random:9
