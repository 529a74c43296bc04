"""Plans and reports as text and figures."""
