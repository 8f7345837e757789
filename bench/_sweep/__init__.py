"""Monte Carlo campaigns over a grid of scenarios."""
