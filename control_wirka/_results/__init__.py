"""What comes back, and how it prints and draws."""
