"""`Inspections`, what other layers may know of them, and the changes that a model may make."""
