"""The browser app and the command line, on top of `orient_core`."""

from functools import partial

from orient_core import old_paths

__getattr__ = partial(old_paths.look_up, __name__)
