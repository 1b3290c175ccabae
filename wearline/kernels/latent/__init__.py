"""The likelihood of ratings with frailties, copulas or a field."""
