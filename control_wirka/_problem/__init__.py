"""Arguments become one checked problem."""
