from emgvision.cli import main

main()
