"""The front ends: from a scenario to its truth, and from the truth to measurements."""
