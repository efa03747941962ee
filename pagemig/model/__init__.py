"""The trained `Model`: what it holds, its provenance, saving and loading."""
