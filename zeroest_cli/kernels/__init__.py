"""Raw products with packed calls: the compiled ones and their NumPy twin."""
