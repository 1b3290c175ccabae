"""From a table to `Inspections`, with an account of every row."""
