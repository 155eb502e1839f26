"""Forms and spectra of one K, for --ld banded, for regions and for the paper's estimators."""
