# Where Hydra writes. Microseconds keep runs that start together apart.
hydra:
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  sweep:
    dir: multirun/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  help:
    template: |-
      ${hydra.help.header}

      Change any setting below with key=value. Add -m to sweep over lists, such as D=10,20.

      $CONFIG
