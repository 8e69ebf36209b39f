from dowsn.cli import main

main()
