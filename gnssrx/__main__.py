from gnssrx.cli import main

main()
