"""What the systems share: the job, the bridge, running a search, and writing down its plan or its failure."""
