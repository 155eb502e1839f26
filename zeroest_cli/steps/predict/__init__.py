"""The steps of `predict`."""
