"""The `Result`: its tables, its verdict, its figures and its page."""
