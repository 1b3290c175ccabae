"""Likelihoods and forecasts of ratings."""
