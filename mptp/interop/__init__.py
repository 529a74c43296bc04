"""Other frameworks calling mptp."""
