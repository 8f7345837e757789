"""Scenarios: their keys, the built-in ones, and reading and printing them as TOML."""
