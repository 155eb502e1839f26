"""Traits and covariates, from their tables to the estimators' designs."""
