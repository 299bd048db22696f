"""What can be learnt from a finished flow."""
