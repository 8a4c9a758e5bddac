"""Small dense models and frequency data, their decompositions and their stability."""
