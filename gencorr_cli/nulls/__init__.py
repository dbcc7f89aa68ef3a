"""Null models: what the traits look like without the feature, and the one tester over them."""
