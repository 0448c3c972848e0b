"""Both ends of a cell with a downlink."""
