"""Files of genotypes, with their lists of samples and variants."""
