"""Write all of a run's files into a folder. `orient_core.storage` does the work."""

from orient_core.storage.folder import write_run

__all__ = ["write_run"]
