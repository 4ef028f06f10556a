# For type checkers; `old_paths` serves the import itself.
from orient_core.pipeline.inputs import *  # noqa: F403
