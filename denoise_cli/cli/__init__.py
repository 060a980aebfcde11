"""The command line. Nothing here imports NumPy until a command has work to do."""
