"""Raw products with stored genotypes: the compiled ones, from `c/`, and their NumPy twin."""
