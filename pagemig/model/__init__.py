"""The trained `Model`. It takes what training found, and gives ŝ, the tuned policies and files.

Start reading at `_model.py`. `_tuning.py` holds the policies' settings, and `_predicted.py` writes
ŝ. `_provenance.py` records how the model came about, and `_suitability.py` uses that record to
decide whether a log may be scored with it. `_storage.py` keeps it in a folder.
"""
