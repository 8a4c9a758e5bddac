"""Large and descriptor models, and their factorisations."""
