"""Every number of the search, with its reason. Likelihoods are in nats an image."""

# Voxels across the window.
COARSE = 16  # So coarse a map has few wrong optima.
FINE = 24  # This tells similar views apart.
SHELL = 32  # The views of a round shell differ only in finer detail, as do rings that are seen from the side.
SHELL_GROUPS = ("O", "I", "T")  # A shell shows its group only once that is imposed.

# Images.
FEWEST_TO_HALVE = 60  # Half of fewer leaves too much of Fourier space empty to hold a map.
USUAL_IMAGES = 1000  # These are enough, if each has the ample signal.
AMPLE_SIGNAL = 25.0  # Half as much needs four times as many images.
FEWEST_WITH_GROUP = 320  # A group multiplies the images, but they must still cover its asymmetric unit.

# Rounds.
BOLDNESS = 3.0  # Wrong poses hide signal from the Wiener filter, so the search takes it to be this much more.
FOLDS = 4  # Each image is matched against the map of the other folds.
PATIENCE = 4  # Drawn poses make the likelihood noisy, so it is averaged over this many rounds.
LEAST_RISE = 0.01  # Rounds end when it rises by less than this share of the map's gain over junk,
LEAST_NATS = 0.1  # or of this, whichever is less.
MOST_ROUNDS = 60  # At one size.
FAINT_GAIN = 8.0  # Below this gain over junk, a map takes shape slowly, and no shell can be told from noise.

# Shifts, in windows.
FIRST_SHIFT_SPREAD = 0.03  # About how well particle pickers centre.
SHIFT_ROOM = 1.3  # A blurred map absorbs part of the shifts, so their prior is this much wider than they are,
WIDEST_SHIFT_SPREAD = 0.07  # unless they have this spread already.

# Agreement: the share of the particles that two searches put at the same pose.
AGREEING_DEG = 20.0  # Each of two right poses may be nearly 15° off.
CLOSE = 0.8  # Nothing better is looked for.
AGREE = 0.6  # They have found the same map.
DISAGREE = 0.3  # Unrelated maps stay below this.

# Races.
STARTS = 6  # About one in three from class averages leads to the map of a faint set.
HEATS = (3, 2)  # So many go on after each heat of PATIENCE rounds.
FEWEST_AVERAGES = 6  # Fewer say no more about a map than random poses do.

# Windows.
WINDOW_STEP = 1.3  # A search copes with a diameter that is off by about half of this.
MOST_WINDOWS = 4

# Symmetry. A map's match with a group is 1 if it has that symmetry, and 0 if it is merely round.
SIGNIFICANT = 3.0  # Standard errors by which two maps must differ in how well they predict other images.
TESTED_GROUPS = 4  # The best matches are tested,
TESTED_IMAGES = 300  # on this many images.
SHARPENING = 8  # Rounds off the grid, each of which draws the views of a narrow face a little closer.
LEAST_MATCH = 0.3  # Averaging over a group that matches less removes more of the map than it leaves.
CLEAR_MATCH = 0.7  # A group that matches so well gets a trial even on a good map.
MOST_LOSS = 0.35  # Of its gain over junk, a poor map may lose this share by being averaged over its group.
FEW_FROM_ABOVE = 0.1  # With a smaller share of views within 45° of its axis, a ring's subunits are counted.
