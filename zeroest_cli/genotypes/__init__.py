"""The streamed matrix: blocks of genotypes, their moments, X'V and XW."""
