"""Rational Krylov bases, dominant poles and surrogates of large models."""
