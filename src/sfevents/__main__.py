from sfevents.cli import main

main()
