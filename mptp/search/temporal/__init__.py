"""Tasks in which actions overlap: a search over their starts and ends, with a temporal network beside the state."""
