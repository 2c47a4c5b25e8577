"""Print the lowest version of each dependency that setup.cfg allows, as a constraints file for pip."""

import configparser
import re
from pathlib import Path

config = configparser.ConfigParser()
config.read(Path(__file__).parents[1] / "setup.cfg")
requirements = [config["options"]["install_requires"], *config["options.extras_require"].values()]
floors = re.findall(r"^([\w-]+)>=([\d.]+)", "\n".join(requirements), re.MULTILINE)
for name, version in sorted(set(floors)):
    print(f"{name}=={version}")
