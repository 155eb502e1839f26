"""The steps that commands share, from loading a study to fitting its traits."""
