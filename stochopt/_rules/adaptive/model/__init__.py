"""What do these points and outputs say? Data go in and a posterior comes out.

Nothing here knows the kind of job, the options or the run.
"""
