kernel: gaussian:1.2
