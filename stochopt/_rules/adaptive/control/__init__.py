"""Where to call next: how far to step, how wide to probe, and how many calls make a round.

Nothing here knows the kind of job.
"""
