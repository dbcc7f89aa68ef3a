"""Genotypes or features that are written as a table, or held as an array."""
