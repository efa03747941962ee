"""A trace made ready for placement, and the generated and bundled traces."""
