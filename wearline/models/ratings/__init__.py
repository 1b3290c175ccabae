"""The one model of ratings: its regression, its likelihood, and the hooks that terms fill in."""
