"""Save a run, and open one. `orient_core.storage` has the format."""

from orient_core.storage.saved_run import load_run, read_header, save_run

__all__ = ["load_run", "read_header", "save_run"]
