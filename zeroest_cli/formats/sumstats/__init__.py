"""Files of GWAS summary statistics."""
