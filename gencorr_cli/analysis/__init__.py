"""Inputs and settings in, a result out."""
