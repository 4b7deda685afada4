"""What OpenStreetMap's tags mean for cars, whichever kind of file carries them.

`tags`, `access` and `lanes` read the tags of one way, and `ways` applies them to a survey. `junctions` then makes
signals, signs, bans and turn lanes of the tags of nodes and relations.
"""
