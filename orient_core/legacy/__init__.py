"""Released names that nothing calls any more. `old_paths` leads their first import paths here."""
