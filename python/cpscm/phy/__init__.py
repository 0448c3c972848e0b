"""The physical layer, free of GNU Radio."""
