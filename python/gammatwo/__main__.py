from gammatwo.cli import main

main()
