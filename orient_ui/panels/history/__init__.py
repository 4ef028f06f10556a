"""The runs that a visitor has made, on disk and on screen."""
