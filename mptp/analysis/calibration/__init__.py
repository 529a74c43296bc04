"""From a recording to the noise of a robot and its laser."""
