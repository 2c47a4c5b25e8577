"""`python -m rdflib_timetravel`."""

from rdflib_timetravel._cli.main import main

if __name__ == "__main__":
    main()
