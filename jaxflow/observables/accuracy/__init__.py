"""What a scheme drops, and the error that follows."""
