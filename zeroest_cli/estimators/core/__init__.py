"""What the estimators on genotypes share: components, the solver and the fit of moments."""
