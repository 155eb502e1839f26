"""Tables of samples: phenotypes, covariates and lists."""
