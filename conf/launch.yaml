# Where Hydra writes. Microseconds keep runs that start together apart.
hydra:
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  sweep:
    dir: multirun/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  help:
    app_name: pagemig ${hydra.job.name}
    footer: Settings are Hydra overrides, written key=value. -m sweeps over lists, such as D=10,20.
