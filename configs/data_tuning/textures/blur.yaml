kernel: gaussian:1
