"""From files to a plan: picks the attachment, runs the search and writes down the result."""
