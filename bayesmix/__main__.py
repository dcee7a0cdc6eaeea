from bayesmix._cli import main

main()
