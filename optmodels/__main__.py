from optmodels.cli import main

main()
