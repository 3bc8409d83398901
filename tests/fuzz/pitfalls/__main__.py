import sys

from .verdict import main

sys.exit(main())
