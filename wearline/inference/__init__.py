"""One `fit` for every model: its methods, its result, and storage."""
