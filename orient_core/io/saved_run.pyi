# For type checkers; `old_paths` serves the import itself.
from orient_core.pipeline.saved_run import *  # noqa: F403
