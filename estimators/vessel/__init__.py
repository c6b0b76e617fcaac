"""A coal injection vessel: its cycles, its nitrogen balance, the leak tests and the supervision of its control."""
