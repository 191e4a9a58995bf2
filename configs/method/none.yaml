# Changes nothing: restore writes the file as it read it, and evaluate scores the input.
name: none
