"""OpenDSS models. `script.py` reads one, `engine.py` has OpenDSS compile it, and `convert.py` goes on."""
