"""Gives each trip its way through the network."""
