"""The stored runs, and whether they still belong to the model.

database.py       the SQLite file, with its tables in schema.py
pending_runs.py   plain files that protect runs while they are being committed
run_table.py      one model's runs in memory, found by point through hash_index.py
cache.py          whether stored runs may be used, judged by fingerprint.py, verification.py and
                  dependencies.py
"""
