"""The mathematics: MDPs and their programs, goal programs and the AHP. No files and no printing."""
