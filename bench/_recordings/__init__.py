"""Recordings: writing a scenario as SigMF, and running the receiver on any file of samples."""
