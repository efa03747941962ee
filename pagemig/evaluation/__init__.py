"""The two protocols, the studies, their figures and the report."""
