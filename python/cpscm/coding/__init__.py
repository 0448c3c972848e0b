"""Channel codes, packets and rates."""
