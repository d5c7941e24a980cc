"""The subcommands of `fe-ibc`. They import the solver only when they run."""
