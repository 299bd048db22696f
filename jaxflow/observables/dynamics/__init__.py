"""What happens after a quench, or at infinite temperature."""
