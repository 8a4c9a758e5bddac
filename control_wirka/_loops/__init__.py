"""Kinds of plant, and the figures of a controller in feedback with any of them."""
