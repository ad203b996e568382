"""From events to sources, and from those to a job's answer. `stage.py` is the part that all jobs share."""
