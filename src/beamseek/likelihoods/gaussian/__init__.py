"""Complex measurements, which are Gaussian given the targets' points and the variances."""
