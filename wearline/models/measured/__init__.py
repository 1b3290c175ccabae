"""Models of a measured response: a frontier, a field and a trend."""
