"""Where the method meets the outside: files, plots, solvers and the command line."""
