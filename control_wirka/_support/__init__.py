"""Limits, warnings, threads and progress."""
