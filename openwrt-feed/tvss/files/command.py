#!/usr/bin/python3
import sys

from tvss.cli.main import main

sys.exit(main())
