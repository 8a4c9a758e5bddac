"""The plain H2 error: variable projection, and a search past its local minima."""
