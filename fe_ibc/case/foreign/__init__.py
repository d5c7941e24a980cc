"""Other programs' input files, as the tables of a case. Each names what it leaves out."""
