"""One file per method, each from a Problem and an order to a small model."""
