"""Heritability, the intercept, correlations and categories, from a GWAS's statistics."""
