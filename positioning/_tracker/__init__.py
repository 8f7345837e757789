"""The joint tracker and its smoother."""
