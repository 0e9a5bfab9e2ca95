"""Parse a table: open the file, find the header, decide what each column is, and read the body."""
