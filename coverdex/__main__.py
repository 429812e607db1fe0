from indexer.cli.main import run

run()
