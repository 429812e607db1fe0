"""The command line: a thin layer on the public Python interface. Only this package prints and exits."""
