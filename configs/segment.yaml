input: null
output: null
classes: 2
overwrite: false
