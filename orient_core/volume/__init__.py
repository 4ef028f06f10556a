"""Make a map from images whose poses are given. `refine` finds the poses."""
