"""Programmes of works under a budget."""
