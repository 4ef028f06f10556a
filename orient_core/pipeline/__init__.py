"""From settings to a result: the table of stages, the loop that runs it, and saved runs."""
