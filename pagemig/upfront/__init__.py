"""The paper's experiment. It takes episodes with their ŝ, and gives q and the ratios.

Start reading at `_experiment.py`. `_episodes.py` writes ŝ, `_lineup.py` makes and runs the
policies, and `_q_curve.py` repeats the experiment with only the errors of ŝ changed.
"""
