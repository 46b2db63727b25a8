from pysae.cli.process import run

run()
