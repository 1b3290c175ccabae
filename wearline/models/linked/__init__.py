"""Two models of ratings whose frailties a copula joins."""
