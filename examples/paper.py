"""The paper's pipeline on the public interface: from training to the plot of q against the ratio.

Run it with `python examples/paper.py`. It takes about a minute, and writes q_vs_ratio.png.
"""

from matplotlib.figure import Figure

import pagemig
from pagemig.policies import BudgetedRobust, Follow, Robust

# 1. An LSTM learns from the first part of a log to write the predicted sequence ŝ.
model = pagemig.train(data="harbor", model="lstm", D=20)

# 2. It writes ŝ before each episode of the last part, and every policy is priced there.
result = pagemig.evaluate(data="harbor", model=model)
print(f"q = {result.summary['upfront']['q']:.3f}")
print(result.upfront.loc[["follow", "robust", "robust_budget", "stay"], "ratio"])

# 3. The costliest episode again, by hand. Each policy runs the dynamic program on ŝ.
sites, episode = model.space, result.episodes.sort_values("opt").iloc[-1]
assert result.predictions is not None
by_episode = result.predictions.groupby(["object", "episode"])
steps = by_episode.get_group((episode["object"], episode["episode"]))
s, s_hat = (steps[column].map(sites.names.index) for column in ("request", "predicted"))
start = sites.names.index(episode["start"])
optimum = pagemig.solve(sites, s, model.D, start)
print(f"In the costliest episode, q = {(s != s_hat).mean():.3f}")
for policy in (Follow(s_hat), Robust(s_hat), BudgetedRobust(s_hat)):
    schedule = pagemig.simulate(policy, sites, s, model.D, start)
    print(f"  {type(policy).__name__}: {schedule.cost / optimum.cost:.3f}")

# 4. The same episodes, as the errors of ŝ are repaired or more are added.
curve, figure = result.q_curve, Figure()
assert curve is not None
axis = figure.subplots()
for name in ("follow", "robust", "robust_budget", "stay"):
    axis.plot(curve["q"], curve[name], ".-", label=name)
axis.set(xlabel="mismatch rate q", ylabel="competitive ratio")
axis.legend()
figure.savefig("q_vs_ratio.png")
print("The plot is in q_vs_ratio.png")
