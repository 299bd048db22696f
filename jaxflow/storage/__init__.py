"""Results in files, and the user's own input."""
