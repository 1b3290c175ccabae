"""Short vectors of doubles, and the functions on them that the other kernels are written in."""
