"""What a fit says about the solution. Each goal turns fitted outputs into a step and errors."""
