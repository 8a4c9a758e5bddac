"""Rounded realisations of a discrete system, and their C."""
