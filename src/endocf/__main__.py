import sys

from endocf.cli import main

sys.exit(main())
