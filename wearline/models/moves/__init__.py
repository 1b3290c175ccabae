"""Any moves between ratings, exactly timed entries, and censored records."""
