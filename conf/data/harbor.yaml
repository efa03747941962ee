# A week of AIS reports from 24 vessels in New York Harbor. It ships inside the package.
defaults:
  - log
  - _self_

name: harbor
