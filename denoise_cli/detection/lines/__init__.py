"""Dead, stuck and offset rows and columns, whole or in part. `detector.py` is the way in."""
