"""Run a method, choose the order, warn, and deliver the type that came in."""
