"""A target's filter and its track: what a robot needs on top of the paper."""
