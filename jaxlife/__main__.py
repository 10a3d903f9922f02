import sys

from jaxlife._cli.main import program

sys.exit(program())
