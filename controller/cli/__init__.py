"""The command line. `main.COMMANDS` lists the commands; each module is imported only when it runs."""
