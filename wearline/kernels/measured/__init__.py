"""Models of measured values: frontiers, Gaussian fields and trends."""
