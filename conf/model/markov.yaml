# A first-order chain over the sites.
name: markov
_target_: pagemig.forecast.Markov
