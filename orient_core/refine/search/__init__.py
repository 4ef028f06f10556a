"""Find a first map and its symmetry from nothing. `loop` is the whole plan, and `numbers` has its numbers."""
