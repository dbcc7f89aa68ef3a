"""A null model for each trait, for traits that have gaps or are binary."""
