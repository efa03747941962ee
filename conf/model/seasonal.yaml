# What followed at this hour of the day and of the week.
name: seasonal
_target_: pagemig.forecast.Seasonal
smoothing: 100.0  # how many requests the coarser table counts for
