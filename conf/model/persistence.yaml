# Every coming request is where the last one was.
name: persistence
_target_: pagemig.forecast.Persistence
