"""The elastic nets that are fitted to what the scans kept."""
