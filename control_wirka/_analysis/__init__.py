"""Quadrature, norms, residues, Gramians and closed loops."""
