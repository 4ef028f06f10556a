"""What writes and reads a run's files: the saved run, and the folder of `--out`."""
