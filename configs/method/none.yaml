# Reads and writes the file unchanged (restore only).
name: none
