from benchmarks.gauntlet.command import main

main()
