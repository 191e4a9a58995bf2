"""From a picture to its restored picture. `restorer.py` has the way, and each stage has a file."""
