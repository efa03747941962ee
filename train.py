"""Train a forecaster: python train.py [key=value ...]"""

from pagemig.app import main

if __name__ == "__main__":
    main("train")
