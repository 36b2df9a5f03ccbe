"""The stored runs, and whether they still belong to the model.

database.py       the SQLite file, with its tables in schema.py
connection.py     opening that file, under the lock of folder_lock.py
integrity.py      noticing damage, after which recovery.py saves what carving.py finds
migration.py      taking over runs on truncated fields
pending_runs.py   plain files that protect runs while they are being committed
run_table.py      one model's runs in memory, found by point through hash_index.py
cache.py          whether stored runs may be used, judged by fingerprint.py, verification.py and
                  dependencies.py
bytecode.py       what a function's code names, the same under every Python, for its fingerprint
"""
