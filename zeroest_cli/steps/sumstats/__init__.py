"""The steps of `sumstats`, from a GWAS's files to its rows."""
