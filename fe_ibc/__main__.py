import sys

from fe_ibc.cli import main

sys.exit(main())
