# No forecaster: only the optimum and the policies that need no model.
name: none
_target_: null
