"""Heritability by category of variant."""
