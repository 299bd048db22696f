"""What happens after a quench, or at infinite temperature. Exact clusters run no flow for it."""
