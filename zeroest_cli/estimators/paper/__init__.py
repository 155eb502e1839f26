"""The estimators of "the paper", Livne, Azriel and Goldberg (arXiv:2102.07203), and its rivals."""
