"""What a study of any size would give, from the LD of a few hundred samples."""
