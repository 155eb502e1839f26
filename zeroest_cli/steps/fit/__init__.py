"""Fitting a study's traits: to the genome, to regions, to categories and in pairs."""
