from tests.programs import particles, project_files

__all__ = ["particles", "project_files"]
