import sys

from femshell.cli.main import main

sys.exit(main())
