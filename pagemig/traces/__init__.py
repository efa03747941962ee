"""Request logs and site tables: readers, generators and the bundled trace."""
