"""What several pages show: file inputs, the history, the molecule and the verdict."""
