"""The packaged markers or a user's: the table, parsing, matching and peaks."""
