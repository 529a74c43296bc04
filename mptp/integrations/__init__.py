"""Other people's programs: task planners, unified-planning and Dask. Each is an optional extra."""
