"""Reading users' files and writing results, one format a module."""
