"""What every computation stands on: caching, control, threads, compilation, random streams and files."""
