"""What a run gives its user: tables, the summary, the account and the report."""
