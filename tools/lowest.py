"""Print the lowest versions that settings.ini allows for uicp and its `tables` extra."""

import configparser
from pathlib import Path

if __name__ == "__main__":
    settings = configparser.ConfigParser()
    settings.read(Path(__file__).parents[1] / "settings.ini")
    for line in (settings["DEFAULT"]["requirements"] + settings["extras"]["tables"]).splitlines():
        if ">=" in line:
            print(line.replace(">=", "=="))
