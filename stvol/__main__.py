from stvol.cli.main import main

main()
