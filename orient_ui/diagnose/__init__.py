"""The Diagnose page, and the short verdict that the Lab shows."""

EXPORTS = (".star", ".cs", ".csv", ".bild", ".png", ".svg", ".html")
"""The kinds of file that the diagnosis of a pose file can write."""
