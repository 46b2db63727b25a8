from pysae.cli.app import main

main()
