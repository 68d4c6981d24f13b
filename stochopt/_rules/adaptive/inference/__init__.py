"""How sure is the answer? Standard errors from a fit, and signs that the fit is wrong.

Nothing here knows how the points were chosen. docs/adaptive.md derives each term of the variance.
"""
