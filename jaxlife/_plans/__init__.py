"""How a test is run: its units, a stopping rule and a withdrawal rule."""
