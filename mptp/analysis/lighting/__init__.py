"""Where landmarks belong."""
