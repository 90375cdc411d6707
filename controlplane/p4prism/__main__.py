from p4prism.cli.main import main

main()
