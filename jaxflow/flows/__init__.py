"""The entry points: each converts and checks its arguments, solves, and returns a result."""
