"""The browser app and the command line, on top of `orient_core`."""
