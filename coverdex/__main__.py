from coverdex.cli.main import run

run()
