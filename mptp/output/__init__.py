"""Plans and reports as objects, text, figures and exports."""
