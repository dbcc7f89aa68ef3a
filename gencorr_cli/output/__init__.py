"""Tables, summaries and the report."""
