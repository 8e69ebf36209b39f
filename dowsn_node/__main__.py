from dowsn_node.boot import run

run()
