"""The simulated radio against closed forms."""
