"""The page on which a world is drawn, planned in and replayed."""
