"""The weights that make every variant's signal count alike, whatever its LD."""
