import sys

from dowsn_node.spawner import main

sys.exit(main())
