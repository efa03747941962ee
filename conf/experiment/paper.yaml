# The paper's experiments in the plane. Nothing is trained.
defaults:
  - paper_schema
  - _self_

name: paper
n: 1000  # requests in an instance
instances: 5  # for each point of a panel
runs: 100  # of the randomized online algorithm on each instance
Ds: [2, 3, 5, 7, 10, 15, 20]  # the x-axis of the panels against D
at_sigmas: [0.5, 5]  # the σ of each panel against D
sigmas: [0, 0.5, 1, 2, 3, 5, 7, 10]  # the x-axis of the panels against σ
at_Ds: [2, 5]  # the D of each panel against σ
