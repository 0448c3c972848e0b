"""Reading and writing recordings of the radio's samples, free of GNU Radio."""
