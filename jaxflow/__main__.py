import sys

from jaxflow.cli import main

sys.exit(main())
