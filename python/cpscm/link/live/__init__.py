"""A live cell: the scheduler, the UEs that obey it, and the messages between them."""
