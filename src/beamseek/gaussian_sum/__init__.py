"""A Gaussian-sum filter over the joint state of all targets: the mathematics behind tracking."""
