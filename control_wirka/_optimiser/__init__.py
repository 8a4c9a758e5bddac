"""Move a small model downhill on an objective. See docs/derivations.md."""
