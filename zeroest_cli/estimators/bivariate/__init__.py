"""Genetic covariances and correlations of pairs of traits."""
