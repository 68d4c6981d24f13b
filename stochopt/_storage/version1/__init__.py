"""Format version 1. Frozen: it repeats that release's logic, and must not follow the live rules."""
