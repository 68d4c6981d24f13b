"""The search for a scikit-learn model's parameters: a race for a start, then SPSA."""
