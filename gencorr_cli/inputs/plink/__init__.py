"""PLINK's binary file sets."""
