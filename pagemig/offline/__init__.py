"""The optimum: what a policy would pay if it knew every request.

This folder takes a space, all the requests, the move cost D and a start. It gives the cheapest
positions, one for each request, and `solve` prices them as a `Schedule`. It also lends the policies
that plan ahead one step of its dynamic program, `relax`.

Start reading at `_solve.py`, and go on to `_dp.py`.

- `_solve.py` checks the input and picks the method for the space.
- `_dp.py` is the exact dynamic program over a finite set of hosts.
- `_few_hosts.py` and `_many_hosts.py` are its inner loops, for up to 64 hosts and for more.
- `_vectors.py` has the vector operations in which those loops are written.
- `_plane.py` is the cone program for the plane.
"""
