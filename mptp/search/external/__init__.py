"""Other people's task planners, each an optional extra."""
