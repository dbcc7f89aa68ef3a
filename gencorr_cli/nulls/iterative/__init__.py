"""The mixed model of a large cohort, whose kinship is never formed."""
