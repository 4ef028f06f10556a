"""What every page stands on: the frame, the server, jobs of a tab, uploads and classroom limits."""
