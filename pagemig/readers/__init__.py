"""Files and metrics servers, read into a `Trace` or `Sites`."""
