from msalign.cli import main

main(prog_name="msalign")
