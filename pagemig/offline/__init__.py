"""The optimum: what a policy would pay if it knew every request."""
