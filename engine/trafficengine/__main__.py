from trafficengine._cli import main

main(prog_name="trafficengine")
