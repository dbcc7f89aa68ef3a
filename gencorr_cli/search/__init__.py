"""From a plan to the rows that are written: scanning, refitting and selecting."""
