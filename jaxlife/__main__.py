import sys

from jaxlife._cli.main import main

sys.exit(main())
