"""A scheduled cell: grants, retransmission, link adaptation and control messages."""
