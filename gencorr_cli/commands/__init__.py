"""One file for each command, as a list of its steps."""
