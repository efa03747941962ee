"""Evaluate every policy: python evaluate.py [key=value ...]"""

from pagemig.app import main

if __name__ == "__main__":
    main("evaluate")
